//! The master's state: the live workers, and the tasks that have no outcome yet. `dispatch` submits tasks, and `master`
//! passes in the workers' calls.
//!
//! Each task is stored under the number of a ticket. The broker serves a republished ticket last, which would delay a
//! retried task. So waiting tasks swap tickets: whichever ticket is pulled, it gets the oldest waiting task of its
//! queue.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use prost::Message;
use swoop_core::internal::error::{Error, Result};
use tokio::sync::mpsc::UnboundedSender;

use super::connection::{LEASE_TIMEOUT, TicketQueue};
use super::proto::{Call, Chunk, Outcome, Reply, Task, call::Transfer};

/// If no worker has called about a ticket for this long, it is published again, in case the broker has lost it.
const REISSUE_AFTER: Duration = Duration::from_secs(LEASE_TIMEOUT.as_secs() + 2);
/// A task fails for good after this many reports of failure, if every live worker has made one.
const MAX_FAILURES: usize = 3;
/// A task also fails for good after this many claims with no outcome, or after failures on this many workers. A claim
/// is one worker's attempt at the task.
const MAX_CLAIMS: usize = 6;

/// The channel on which a request gets each task's number with its outcome or error.
pub type TaskOutcomeSender = mpsc::Sender<(u64, Result<Outcome>)>;

/// What the master must do on the broker with the ticket of this number.
pub enum BrokerTicketCommand {
    Publish(TicketQueue, u64),
    Withdraw(TicketQueue, u64),
}

/// A task that has no outcome yet, with the record of the attempts at it.
struct PendingClusterTask {
    /// The number of its first ticket. It identifies the task to its request, and a lower one is older.
    number: u64,
    encoded: Vec<u8>,
    /// Whether no worker is thought to hold the task.
    is_waiting: bool,
    claims: usize,
    failures: usize,
    failed_on: HashSet<String>,
    /// For each claim that has not ended, the bytes of its outcome that have arrived.
    uploads: HashMap<u32, Vec<u8>>,
    outcome_sender: TaskOutcomeSender,
}

/// A ticket, and the task that it stands for at present.
struct ClusterTicketEntry {
    queue: TicketQueue,
    last_heard: Instant,
    task: PendingClusterTask,
}

/// What the master knows of a live worker from its last heartbeat.
pub struct WorkerStatus {
    pub last_seen: Instant,
    pub takes_quick: bool,
}

/// The live workers by id, and the pending tasks by ticket.
pub struct TaskTable {
    pub workers: HashMap<String, WorkerStatus>,
    entries: BTreeMap<u64, ClusterTicketEntry>,
    last_ticket: u64,
    /// Claims are numbered across all tasks, so a late outcome cannot end another task that has since taken its ticket.
    last_claim: u32,
    ticket_commands: UnboundedSender<BrokerTicketCommand>,
}

impl TaskTable {
    pub fn new(ticket_commands: UnboundedSender<BrokerTicketCommand>) -> Self {
        Self { workers: HashMap::new(), entries: BTreeMap::new(), last_ticket: 0, last_claim: 0, ticket_commands }
    }

    pub fn task_count(&self) -> usize {
        self.entries.len()
    }

    fn queue_for(&self, is_urgent: bool) -> TicketQueue {
        if is_urgent && self.workers.values().any(|status| status.takes_quick) {
            TicketQueue::Quick
        } else {
            TicketQueue::Bulk
        }
    }

    /// Adds a task, has its ticket published, and returns its number.
    pub fn submit(&mut self, task: &Task, is_urgent: bool, outcome_sender: TaskOutcomeSender) -> u64 {
        self.last_ticket += 1;
        let number = self.last_ticket;
        let encoded = task.encode_to_vec();
        let queue = self.queue_for(is_urgent);
        let (claims, failures, failed_on, uploads) = Default::default();
        let task = PendingClusterTask {
            number,
            encoded,
            is_waiting: true,
            claims,
            failures,
            failed_on,
            uploads,
            outcome_sender,
        };
        self.entries.insert(number, ClusterTicketEntry { queue, last_heard: Instant::now(), task });
        self.ticket_commands.send(BrokerTicketCommand::Publish(queue, number)).ok();
        number
    }

    /// Removes a task. A worker that holds it learns of this at its next call.
    pub fn withdraw(&mut self, number: u64) {
        for (ticket, entry) in self.entries.extract_if(.., |_, entry| entry.task.number == number) {
            self.ticket_commands.send(BrokerTicketCommand::Withdraw(entry.queue, ticket)).ok();
        }
    }

    /// Moves the oldest waiting task of the ticket's queue to this ticket, unless a worker holds the ticket's task.
    fn swap_in_oldest(&mut self, ticket: u64) {
        let Some(mut pulled) = self.entries.remove(&ticket) else { return };
        let waiting = self.entries.values_mut().filter(|entry| entry.queue == pulled.queue && entry.task.is_waiting);
        if let Some(oldest) = waiting.min_by_key(|entry| entry.task.number)
            && pulled.task.is_waiting
            && oldest.task.number < pulled.task.number
        {
            std::mem::swap(&mut oldest.task, &mut pulled.task);
        }
        self.entries.insert(ticket, pulled);
    }

    /// Answers a worker's heartbeat, fetch or upload. The first complete outcome ends a task, so a second worker finds
    /// it withdrawn.
    pub fn handle_call(&mut self, Call { task: ticket, transfer }: Call, chunk_bytes: usize) -> Reply {
        let withdrawn = Reply { withdrawn: true, chunk: None };
        if transfer == Some(Transfer::Fetch(0)) {
            self.swap_in_oldest(ticket);
        }
        let Some(ClusterTicketEntry { queue, last_heard, task }) = self.entries.get_mut(&ticket) else {
            return withdrawn;
        };
        *last_heard = Instant::now();
        let result = match transfer {
            None => return Reply::default(),
            Some(Transfer::Fetch(0)) if task.claims == task.failures + MAX_CLAIMS => Err(Error::unavailable(format!(
                "a task was taken {MAX_CLAIMS} times, and each worker was lost; it may be killing them"
            ))),
            Some(Transfer::Fetch(offset)) => {
                if offset == 0 {
                    (self.last_claim, task.claims, task.is_waiting) =
                        (self.last_claim.wrapping_add(1), task.claims + 1, false);
                    task.uploads.insert(self.last_claim, Vec::new());
                }
                let rest = task.encoded.get(offset as usize..).unwrap_or_default();
                let total = task.encoded.len() as u64;
                let data = rest[..rest.len().min(chunk_bytes)].to_vec();
                return Reply { withdrawn: false, chunk: Some(Chunk { claim: self.last_claim, offset, total, data }) };
            }
            Some(Transfer::Put(chunk)) if !task.uploads.contains_key(&chunk.claim) => return withdrawn,
            Some(Transfer::Put(chunk)) => match task.receive_chunk(chunk) {
                None => return Reply::default(),
                Some(outcome) if outcome.failure.is_empty() => Ok(outcome),
                Some(outcome) if outcome.permanent => Err(Error::limit(outcome.failure)),
                Some(Outcome { failure, worker, .. }) => {
                    task.failures += 1;
                    // An older worker does not say who it is.
                    task.failed_on.insert(if worker.is_empty() { task.failures.to_string() } else { worker.clone() });
                    let all_workers_failed = self.workers.keys().all(|live| task.failed_on.contains(live));
                    if (task.failures < MAX_FAILURES || !all_workers_failed) && task.failed_on.len() < MAX_CLAIMS {
                        tracing::warn!(task = task.number, worker, failure, "a task failed, and is tried again");
                        // The retry goes to the bulk queue, which every worker pulls from.
                        (task.is_waiting, *queue) = (true, TicketQueue::Bulk);
                        self.ticket_commands.send(BrokerTicketCommand::Publish(*queue, ticket)).ok();
                        return withdrawn;
                    }
                    Err(Error::unavailable(format!("a task failed {} times: {failure}", task.failures)))
                }
            },
        };
        task.outcome_sender.send((task.number, result)).ok();
        self.entries.remove(&ticket);
        withdrawn
    }

    /// Forgets the workers that have gone silent, and returns the commands to publish silent tasks' tickets again.
    pub fn sweep(&mut self) -> Vec<BrokerTicketCommand> {
        for (worker, _) in self.workers.extract_if(|_, status| status.last_seen.elapsed() > LEASE_TIMEOUT) {
            tracing::warn!(worker, "a worker was lost");
        }
        let quickest = self.queue_for(true);
        let renew = |(&ticket, entry): (&u64, &mut ClusterTicketEntry)| {
            (entry.last_heard, entry.task.is_waiting) = (Instant::now(), true);
            entry.queue = if entry.queue == TicketQueue::Quick { quickest } else { TicketQueue::Bulk };
            BrokerTicketCommand::Publish(entry.queue, ticket)
        };
        self.entries.iter_mut().filter(|(_, entry)| entry.last_heard.elapsed() > REISSUE_AFTER).map(renew).collect()
    }
}

impl PendingClusterTask {
    /// Adds a chunk to its claim's upload, and returns the outcome once it is complete. A repeated chunk is ignored.
    fn receive_chunk(&mut self, Chunk { claim, offset, total, data }: Chunk) -> Option<Outcome> {
        let upload = self.uploads.get_mut(&claim)?;
        if offset == upload.len() as u64 {
            upload.extend(data);
        }
        if upload.len() as u64 != total {
            return None;
        }
        let decoded = Outcome::decode(&self.uploads.remove(&claim)?[..]);
        Some(decoded.unwrap_or_else(|error| Outcome { failure: error.to_string(), ..Outcome::default() }))
    }
}

#[cfg(test)]
mod tests;

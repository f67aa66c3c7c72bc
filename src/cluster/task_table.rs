//! The master's books: the live workers, and the tasks that have no outcome yet.
//!
//! A task lies under the number of a ticket. The broker serves tickets in the order of their last publishing, so tasks that
//! wait swap tickets: whichever is drawn, the oldest task of its lane goes first.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use prost::Message;
use swoop_core::internal::error::{Error, Result};
use tokio::sync::mpsc::UnboundedSender;

use super::connection::{LEASE_TIMEOUT, WorkQueue};
use super::proto::{Call, Chunk, Outcome, Reply, Task, call::Transfer};

/// A task of which nothing has been heard for this long gets a new ticket, in case the broker has lost the old one.
const REISSUE_AFTER: Duration = Duration::from_secs(LEASE_TIMEOUT.as_secs() + 2);
/// A task fails after this many reports of failure, if every live worker has made one.
const MAX_FAILURES: usize = 3;
/// It also fails after this many claims that came to nothing, or failures on this many workers.
const MAX_CLAIMS: usize = 6;

/// Where a task's number and its end are sent.
pub type OutcomeSender = mpsc::Sender<(u64, Result<Outcome>)>;

pub enum TicketCommand {
    Publish(WorkQueue, u64),
    Withdraw(WorkQueue, u64),
}

struct PendingTask {
    number: u64,
    encoded: Vec<u8>,
    /// Whether no worker is thought to have it.
    is_waiting: bool,
    claims: usize,
    failures: usize,
    failed_on: HashSet<String>,
    /// For each claim that has not ended, what has come of its outcome.
    uploads: HashMap<u32, Vec<u8>>,
    outcome_sender: OutcomeSender,
}

struct TicketEntry {
    queue: WorkQueue,
    last_heard: Instant,
    task: PendingTask,
}

pub struct WorkerStatus {
    pub last_seen: Instant,
    pub takes_quick: bool,
}

pub struct TaskTable {
    pub workers: HashMap<String, WorkerStatus>,
    /// By ticket.
    entries: BTreeMap<u64, TicketEntry>,
    last_ticket: u64,
    /// No two have the same number, so an outcome cannot end a task that has since taken its ticket.
    last_claim: u32,
    ticket_commands: UnboundedSender<TicketCommand>,
}

impl TaskTable {
    pub fn new(ticket_commands: UnboundedSender<TicketCommand>) -> Self {
        Self { workers: HashMap::new(), entries: BTreeMap::new(), last_ticket: 0, last_claim: 0, ticket_commands }
    }

    pub fn task_count(&self) -> usize {
        self.entries.len()
    }

    fn queue_for(&self, is_urgent: bool) -> WorkQueue {
        if is_urgent && self.workers.values().any(|status| status.takes_quick) {
            WorkQueue::Quick
        } else {
            WorkQueue::Bulk
        }
    }

    pub fn submit(&mut self, task: &Task, is_urgent: bool, outcome_sender: OutcomeSender) -> u64 {
        self.last_ticket += 1;
        let (number, encoded, queue) = (self.last_ticket, task.encode_to_vec(), self.queue_for(is_urgent));
        let (claims, failures, failed_on, uploads) = Default::default();
        let task =
            PendingTask { number, encoded, is_waiting: true, claims, failures, failed_on, uploads, outcome_sender };
        self.entries.insert(number, TicketEntry { queue, last_heard: Instant::now(), task });
        self.ticket_commands.send(TicketCommand::Publish(queue, number)).ok();
        number
    }

    /// A worker that holds the task learns of this at its next report.
    pub fn withdraw(&mut self, number: u64) {
        for (ticket, entry) in self.entries.extract_if(.., |_, entry| entry.task.number == number) {
            self.ticket_commands.send(TicketCommand::Withdraw(entry.queue, ticket)).ok();
        }
    }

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

    /// The first whole outcome ends a task, so a second one finds it withdrawn.
    pub fn handle_call(&mut self, Call { task: ticket, transfer }: Call, chunk_bytes: usize) -> Reply {
        let withdrawn = Reply { withdrawn: true, chunk: None };
        if transfer == Some(Transfer::Fetch(0)) {
            self.swap_in_oldest(ticket);
        }
        let Some(TicketEntry { queue, last_heard, task }) = self.entries.get_mut(&ticket) else { return withdrawn };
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
                let (total, data) = (task.encoded.len() as u64, rest[..rest.len().min(chunk_bytes)].to_vec());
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
                        // Every worker draws from that lane.
                        (task.is_waiting, *queue) = (true, WorkQueue::Bulk);
                        self.ticket_commands.send(TicketCommand::Publish(*queue, ticket)).ok();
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

    /// Forgets silent workers, and gives the tickets of silent tasks.
    pub fn sweep(&mut self) -> Vec<TicketCommand> {
        for (worker, _) in self.workers.extract_if(|_, status| status.last_seen.elapsed() > LEASE_TIMEOUT) {
            tracing::warn!(worker, "a worker was lost");
        }
        let quickest = self.queue_for(true);
        let renew = |(&ticket, entry): (&u64, &mut TicketEntry)| {
            (entry.last_heard, entry.task.is_waiting) = (Instant::now(), true);
            entry.queue = if entry.queue == WorkQueue::Quick { quickest } else { WorkQueue::Bulk };
            TicketCommand::Publish(entry.queue, ticket)
        };
        self.entries.iter_mut().filter(|(_, entry)| entry.last_heard.elapsed() > REISSUE_AFTER).map(renew).collect()
    }
}

impl PendingTask {
    /// The outcome, once its last piece has come. A piece that comes twice is ignored.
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

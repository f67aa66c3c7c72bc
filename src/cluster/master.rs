//! The master's books: the live workers, and the tasks that have no outcome yet.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use async_nats::Subscriber;
use futures_util::StreamExt;
use prost::Message;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::link::{BEAT, Broker, LEASE, Link, failed};
use super::proto::{Call, Chunk, Hello, Outcome, Reply, Task, Welcome, call::Transfer};
use super::{VERSION, known_options};
use crate::database::catalog::Catalog;
use crate::error::{Error, Result};
use crate::threads::lock;

/// A task of which nothing has been heard for this long gets a new ticket, in case the broker has lost the old one.
const SILENCE: Duration = Duration::from_secs(LEASE.as_secs() + 2);
/// A task fails after this many reports of failure, or this many claims that came to nothing.
const MAX_FAILURES: u32 = 3;
const MAX_CLAIMS: u32 = 6;

/// Where a task's number and its end are sent.
pub type Mailbox = mpsc::Sender<(u64, Result<Outcome>)>;

struct Pending {
    encoded: Vec<u8>,
    heard: Instant,
    claims: u32,
    failures: u32,
    /// By claim.
    uploads: HashMap<u32, Vec<u8>>,
    mailbox: Mailbox,
}

#[derive(Default)]
struct Books {
    issued: u64,
    tasks: BTreeMap<u64, Pending>,
    /// When each was last heard.
    workers: HashMap<String, Instant>,
}

enum Ticket {
    Publish(u64),
    Withdraw(u64),
}

#[derive(Clone)]
pub struct Master {
    books: Arc<Mutex<Books>>,
    tickets: UnboundedSender<Ticket>,
}

impl Master {
    pub async fn start(broker: Broker, catalog: Arc<Catalog>) -> Result<Self> {
        let (link, id) = (Link::connect(broker).await?, format!("{:016x}", fastrand::u64(..)));
        link.consumer().await?;
        let (tickets, waiting) = unbounded_channel();
        let master = Self { books: Arc::default(), tickets };

        let (hellos, greeter) = (link.client.subscribe(link.hello_subject()).await.map_err(failed)?, master.clone());
        tokio::spawn(answer(link.clone(), hellos, move |hello| greeter.greet(hello, &catalog)));
        let (calls, clerk, sizes) =
            (link.client.subscribe(link.master_subject(&id)).await.map_err(failed)?, master.clone(), link.clone());
        tokio::spawn(answer(link.clone(), calls, move |call| clerk.reply(call, sizes.chunk_bytes())));
        tokio::spawn(master.clone().tend(link.clone()));
        tokio::spawn(post(link, id, waiting));
        Ok(master)
    }

    /// The live workers, and the tasks that are waiting or running.
    pub fn census(&self) -> (usize, usize) {
        let books = lock(&self.books);
        (books.workers.len(), books.tasks.len())
    }

    pub(super) fn submit(&self, task: &Task, mailbox: Mailbox) -> u64 {
        let pending = Pending {
            encoded: task.encode_to_vec(),
            heard: Instant::now(),
            claims: 0,
            failures: 0,
            uploads: HashMap::new(),
            mailbox,
        };
        let mut books = lock(&self.books);
        books.issued += 1;
        let number = books.issued;
        books.tasks.insert(number, pending);
        self.tickets.send(Ticket::Publish(number)).ok();
        number
    }

    /// A worker that holds the task learns of this at its next report.
    pub(super) fn withdraw(&self, task: u64) {
        if lock(&self.books).tasks.remove(&task).is_some() {
            self.tickets.send(Ticket::Withdraw(task)).ok();
        }
    }

    fn greet(&self, Hello { worker, version, content_hashes, leaving, options }: Hello, catalog: &Catalog) -> Welcome {
        let hashes = catalog.all().into_iter().map(|(name, database)| (name, database.summary().hash_text()));
        let refusal = match hashes.into_iter().find(|(_, hash)| !content_hashes.contains(hash)) {
            _ if version != VERSION => format!("the master is swoop {VERSION}, and the worker is {version}"),
            _ if let Some(unknown) = known_options().iter().find(|name| !options.contains(name)) => {
                format!("the worker is an older build of swoop, which lacks --{unknown}")
            }
            Some((name, hash)) => format!(
                "the master's database {name} has the content hash {hash}, and the worker has {}",
                content_hashes.join(", ")
            ),
            None => String::new(),
        };
        let workers = &mut lock(&self.books).workers;
        if !refusal.is_empty() {
            workers.remove(&worker);
            tracing::warn!(worker, refusal, "a worker was turned away");
        } else if leaving {
            workers.remove(&worker);
            tracing::info!(worker, "a worker left");
        } else if workers.insert(worker.clone(), Instant::now()).is_none() {
            tracing::info!(worker, "a worker joined");
        }
        Welcome { refusal }
    }

    /// The first whole outcome ends a task, so a second one finds it withdrawn.
    fn reply(&self, Call { task, transfer }: Call, chunk_bytes: usize) -> Reply {
        let withdrawn = Reply { withdrawn: true, chunk: None };
        let mut books = lock(&self.books);
        let Some(pending) = books.tasks.get_mut(&task) else { return withdrawn };
        pending.heard = Instant::now();
        let end = match transfer {
            None => return Reply::default(),
            Some(Transfer::Fetch(0)) if pending.claims == MAX_CLAIMS => Err(Error::unavailable(format!(
                "a task was taken {MAX_CLAIMS} times, and each worker was lost; it may be killing them"
            ))),
            Some(Transfer::Fetch(offset)) => {
                pending.claims += u32::from(offset == 0);
                let rest = pending.encoded.get(offset as usize..).unwrap_or_default();
                let (total, data) = (pending.encoded.len() as u64, rest[..rest.len().min(chunk_bytes)].to_vec());
                return Reply { withdrawn: false, chunk: Some(Chunk { claim: pending.claims, offset, total, data }) };
            }
            Some(Transfer::Put(chunk)) => match pending.take(chunk) {
                None => return Reply::default(),
                Some(outcome) if outcome.failure.is_empty() => Ok(outcome),
                Some(outcome) if outcome.permanent => Err(Error::limit(outcome.failure)),
                Some(outcome) if pending.failures + 1 == MAX_FAILURES => {
                    Err(Error::unavailable(format!("a task failed {MAX_FAILURES} times: {}", outcome.failure)))
                }
                Some(outcome) => {
                    tracing::warn!(task, failure = outcome.failure, "a task failed, and is tried again");
                    pending.failures += 1;
                    self.tickets.send(Ticket::Publish(task)).ok();
                    return withdrawn;
                }
            },
        };
        pending.mailbox.send((task, end)).ok();
        books.tasks.remove(&task);
        withdrawn
    }

    /// Forgets silent workers, and renews the tickets of silent tasks.
    async fn tend(self, link: Link) {
        loop {
            tokio::time::sleep(BEAT / 4).await;
            let silent: Vec<u64> = {
                let Books { tasks, workers, .. } = &mut *lock(&self.books);
                for (worker, _) in workers.extract_if(|_, heard| heard.elapsed() > LEASE) {
                    tracing::warn!(worker, "a worker was lost");
                }
                let silent = tasks.iter_mut().filter(|(_, pending)| pending.heard.elapsed() > SILENCE);
                silent.map(|(&task, pending)| (task, pending.heard = Instant::now()).0).collect()
            };
            if !silent.is_empty()
                && let Err(error) = link.stream().await
            {
                tracing::warn!("{error}");
            }
            for task in silent {
                self.tickets.send(Ticket::Publish(task)).ok();
            }
        }
    }
}

impl Pending {
    /// The outcome, once its last piece has come. A piece that comes twice is ignored.
    fn take(&mut self, Chunk { claim, offset, total, data }: Chunk) -> Option<Outcome> {
        let upload = self.uploads.entry(claim).or_default();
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

async fn answer<Q: Message + Default, A: Message>(link: Link, mut questions: Subscriber, respond: impl Fn(Q) -> A) {
    while let Some(message) = questions.next().await {
        if let (Ok(question), Some(inbox)) = (Q::decode(message.payload), message.reply) {
            let answer = respond(question).encode_to_vec();
            link.client.publish(inbox, answer.into()).await.ok();
        }
    }
}

/// Nothing here waits for the broker to confirm: a lost ticket is renewed, and a stale one is dropped.
async fn post(link: Link, master: String, mut tickets: UnboundedReceiver<Ticket>) {
    while let Some(ticket) = tickets.recv().await {
        match ticket {
            Ticket::Publish(task) => {
                drop(link.client.publish(link.ticket_subject(&master, task), Default::default()).await)
            }
            Ticket::Withdraw(task) => {
                let (link, subject) = (link.clone(), link.ticket_subject(&master, task));
                tokio::spawn(async move { link.stream().await?.purge().filter(subject).await.map_err(failed) });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_a_task() -> (Master, u64, mpsc::Receiver<(u64, Result<Outcome>)>) {
        let (master, (mailbox, ends)) =
            (Master { books: Arc::default(), tickets: unbounded_channel().0 }, mpsc::channel());
        let task = master.submit(&Task::default(), mailbox);
        (master, task, ends)
    }

    fn put(master: &Master, task: u64, claim: u32, outcome: &Outcome, pieces: &[usize]) {
        let encoded = outcome.encode_to_vec();
        for &piece in pieces {
            let data = encoded.chunks(encoded.len().div_ceil(2)).nth(piece).unwrap().to_vec();
            let chunk =
                Chunk { claim, offset: (piece * encoded.len().div_ceil(2)) as u64, total: encoded.len() as u64, data };
            master.reply(Call { task, transfer: Some(Transfer::Put(chunk)) }, 99);
        }
    }

    #[test]
    fn repeated_pieces_and_repeated_outcomes_change_nothing() {
        let (master, task, ends) = with_a_task();
        let outcome = Outcome { rankings: vec![Default::default(); 9], ..Outcome::default() };
        for (claim, pieces) in [(1, &[0, 0][..]), (2, &[0]), (1, &[1, 1]), (2, &[1])] {
            put(&master, task, claim, &outcome, pieces);
        }
        assert_eq!(Vec::from_iter(ends.iter().map(|(_, end)| end.unwrap())), [outcome]);
    }

    #[test]
    fn a_task_that_keeps_failing_or_losing_workers_fails_with_the_reason() {
        let (master, task, ends) = with_a_task();
        for claim in 0..MAX_FAILURES {
            assert!(ends.try_recv().is_err());
            put(&master, task, claim, &Outcome { failure: "the card melted".into(), ..Outcome::default() }, &[0, 1]);
        }
        assert_eq!(ends.try_recv().unwrap().1.unwrap_err().to_string(), "a task failed 3 times: the card melted");

        let (master, task, ends) = with_a_task();
        let claims = (0..)
            .take_while(|_| !master.reply(Call { task, transfer: Some(Transfer::Fetch(0)) }, 99).withdrawn)
            .count();
        assert!(
            claims == MAX_CLAIMS as usize
                && ends.try_recv().unwrap().1.unwrap_err().to_string().contains("each worker was lost")
        );
    }
}

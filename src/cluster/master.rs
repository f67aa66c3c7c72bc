//! The master's background loops on the broker: they register workers, answer their calls from the [`TaskTable`], and
//! publish tickets. `dispatch` submits the tasks.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::Subscriber;
use futures_util::StreamExt;
use prost::Message;
use swoop_core::internal::database::catalog::DatabaseCatalog;
use swoop_core::internal::error::Result;
use swoop_core::internal::threads::lock;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::connection::{BrokerConfig, BrokerConnection, HEARTBEAT_INTERVAL, TicketQueue, nats_error};
use super::proto::{Hello, Task, Welcome};
use super::task_table::{BrokerTicketCommand, TaskOutcomeSender, TaskTable, WorkerStatus};
use super::{VERSION, known_options};

/// How often the master checks that the work queues have all their replicas.
const REPLICATE_EVERY: Duration = Duration::from_secs(30);

/// A handle to a cluster's master, through which a server runs its jobs on workers.
#[derive(Clone)]
pub struct Master {
    task_table: Arc<Mutex<TaskTable>>,
}

impl Master {
    /// Connects to the broker, and spawns the background loops.
    pub async fn start(broker: BrokerConfig, catalog: Arc<DatabaseCatalog>) -> Result<Self> {
        let connection = BrokerConnection::connect(broker).await?;
        let id = format!("{:016x}", fastrand::u64(..));
        connection.consumer(TicketQueue::Bulk).await?;
        let (ticket_commands, command_receiver) = unbounded_channel();
        let master = Self { task_table: Arc::new(TaskTable::new(ticket_commands.clone()).into()) };

        let hellos = connection.client.subscribe(connection.hello_subject()).await.map_err(nats_error)?;
        let hello_master = master.clone();
        tokio::spawn(respond_loop(connection.clone(), hellos, move |hello| hello_master.handle_hello(hello, &catalog)));
        let calls = connection.client.subscribe(connection.master_subject(&id)).await.map_err(nats_error)?;
        let task_table = master.task_table.clone();
        let call_connection = connection.clone();
        tokio::spawn(respond_loop(connection.clone(), calls, move |call| {
            lock(&task_table).handle_call(call, call_connection.chunk_bytes())
        }));
        tokio::spawn(master.clone().sweep_loop(connection.clone(), ticket_commands));
        tokio::spawn(replicate_loop(connection.clone()));
        tokio::spawn(publish_tickets(connection, id, command_receiver));
        Ok(master)
    }

    /// The number of live workers, and of tasks that are waiting or running.
    pub fn counts(&self) -> (usize, usize) {
        let task_table = lock(&self.task_table);
        (task_table.workers.len(), task_table.task_count())
    }

    pub(super) fn submit(&self, task: &Task, is_urgent: bool, outcome_sender: TaskOutcomeSender) -> u64 {
        lock(&self.task_table).submit(task, is_urgent, outcome_sender)
    }

    pub(super) fn withdraw(&self, task: u64) {
        lock(&self.task_table).withdraw(task);
    }

    /// Registers a worker's heartbeat or departure. Refuses a worker of another version, or one that lacks an option or
    /// a database.
    fn handle_hello(&self, hello: Hello, catalog: &DatabaseCatalog) -> Welcome {
        let Hello { worker, version, content_hashes, leaving, options, is_quick: takes_quick } = hello;
        let hashes = catalog.all().into_iter().map(|(name, database)| (name, database.summary().hash_hex()));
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
        let workers = &mut lock(&self.task_table).workers;
        if !refusal.is_empty() {
            workers.remove(&worker);
            tracing::warn!(worker, refusal, "a worker was turned away");
        } else if leaving {
            workers.remove(&worker);
            tracing::info!(worker, "a worker left");
        } else if workers.insert(worker.clone(), WorkerStatus { last_seen: Instant::now(), takes_quick }).is_none() {
            tracing::info!(worker, "a worker joined");
        }
        Welcome { refusal, content_hashes: catalog.hashes_in_use() }
    }

    /// Keeps dropping silent workers, and publishing the tickets of silent tasks again.
    async fn sweep_loop(self, connection: BrokerConnection, ticket_commands: UnboundedSender<BrokerTicketCommand>) {
        loop {
            tokio::time::sleep(HEARTBEAT_INTERVAL / 4).await;
            let renewed = lock(&self.task_table).sweep();
            // A restart of the broker may have lost the bulk queue's stream. The workers create the quick queue's.
            if !renewed.is_empty()
                && let Err(error) = connection.stream(TicketQueue::Bulk).await
            {
                tracing::warn!("{error}");
            }
            renewed.into_iter().for_each(|command| drop(ticket_commands.send(command)));
        }
    }
}

async fn replicate_loop(connection: BrokerConnection) {
    loop {
        for queue in [TicketQueue::Bulk, TicketQueue::Quick] {
            connection
                .replicate(queue)
                .await
                .inspect_err(|error| tracing::debug!("a queue has too few copies: {error}"))
                .ok();
        }
        tokio::time::sleep(REPLICATE_EVERY).await;
    }
}

/// Answers each NATS request on a subscription with `respond`.
async fn respond_loop<Q: Message + Default, A: Message>(
    connection: BrokerConnection,
    mut requests: Subscriber,
    respond: impl Fn(Q) -> A,
) {
    while let Some(message) = requests.next().await {
        if let (Ok(request), Some(inbox)) = (Q::decode(message.payload), message.reply) {
            let reply = respond(request).encode_to_vec();
            connection.client.publish(inbox, reply.into()).await.ok();
        }
    }
}

/// Carries out the task table's commands. Nothing waits for the broker to confirm: a lost ticket is published again,
/// and a worker drops a stale one.
async fn publish_tickets(
    connection: BrokerConnection,
    master: String,
    mut ticket_commands: UnboundedReceiver<BrokerTicketCommand>,
) {
    while let Some(command) = ticket_commands.recv().await {
        match command {
            BrokerTicketCommand::Publish(queue, task) => drop(
                connection.client.publish(connection.ticket_subject(queue, &master, task), Default::default()).await,
            ),
            BrokerTicketCommand::Withdraw(queue, task) => {
                let subject = connection.ticket_subject(queue, &master, task);
                let connection = connection.clone();
                tokio::spawn(async move {
                    connection.stream(queue).await?.purge().filter(subject).await.map_err(nats_error)
                });
            }
        }
    }
}

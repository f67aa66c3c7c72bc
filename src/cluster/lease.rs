//! A worker's calls to the master about one ticket: to fetch its task, keep its lease alive, and upload its outcome.

use std::time::{Duration, Instant};

use async_nats::jetstream::{AckKind, Message as Ticket};
use prost::Message;
use swoop_core::internal::error::{Error, ErrorKind, Result};
use tokio::time::sleep;

use super::connection::{BrokerConnection, HEARTBEAT_INTERVAL, LEASE_TIMEOUT, RETRY_DELAY, nats_error};
use super::proto::{Call, Chunk, Outcome, Reply, Task, call::Transfer};

/// A worker's hold on one ticket. It lapses after [`LEASE_TIMEOUT`] without a heartbeat.
pub struct TaskLease<'a> {
    pub connection: &'a BrokerConnection,
    pub master_subject: String,
    /// The ticket's number.
    pub task: u64,
}

impl TaskLease<'_> {
    /// Calls the master, and retries until `timeout` has passed, which can outlast a restart of the broker.
    async fn call(&self, transfer: Option<Transfer>, timeout: Duration) -> Result<Reply> {
        let call = Call { task: self.task, transfer };
        let start = Instant::now();
        loop {
            match self.connection.request(self.master_subject.clone(), &call).await {
                Err(_) if start.elapsed() < timeout => sleep(RETRY_DELAY).await,
                result => return result,
            }
        }
    }

    /// Renews the lease with the broker and the master. Returns only when the task has been withdrawn, or the master
    /// cannot be reached.
    pub async fn keep_alive(&self, ticket: &Ticket) -> Error {
        loop {
            sleep(HEARTBEAT_INTERVAL).await;
            ticket.ack_with(AckKind::Progress).await.ok();
            match self.call(None, LEASE_TIMEOUT).await {
                Ok(reply) if reply.withdrawn => return withdrawn(),
                Ok(_) => {}
                Err(error) => return error,
            }
        }
    }

    /// Downloads the task. Also returns the claim: the master's number for this attempt at it.
    pub async fn fetch_task(&self) -> Result<(Task, u32)> {
        let mut encoded = Vec::new();
        let mut claim = None;
        loop {
            // There is no retry, so that a dead master's tickets are dropped at once.
            let chunk = self
                .call(Some(Transfer::Fetch(encoded.len() as u64)), Duration::ZERO)
                .await?
                .chunk
                .ok_or_else(withdrawn)?;
            claim = claim.or(Some(chunk.claim));
            encoded.extend(&chunk.data);
            if chunk.data.is_empty() || encoded.len() as u64 >= chunk.total {
                break;
            }
        }
        Ok((Task::decode(&encoded[..]).map_err(nats_error)?, claim.unwrap_or(0)))
    }

    /// Uploads the outcome in chunks, and stops early if the task has been withdrawn.
    pub async fn put_outcome(&self, claim: u32, outcome: &Outcome) -> Result<()> {
        let encoded = outcome.encode_to_vec();
        let size = self.connection.chunk_bytes();
        for offset in (0..encoded.len().max(1)).step_by(size) {
            let data = encoded[offset..encoded.len().min(offset + size)].to_vec();
            let chunk = Chunk { claim, offset: offset as u64, total: encoded.len() as u64, data };
            if self.call(Some(Transfer::Put(chunk)), LEASE_TIMEOUT).await?.withdrawn {
                break;
            }
        }
        Ok(())
    }
}

fn withdrawn() -> Error {
    Error::new(ErrorKind::Cancelled, "the master has withdrawn it")
}

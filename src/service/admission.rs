//! A server's limits, and the count of the requests and matrix cells that it has admitted. `runner` checks both before
//! a job starts.

use std::sync::Arc;
use std::time::Duration;

use swoop_core::internal::error::{Error, ErrorKind, Result};
use tokio::sync::watch;

use crate::wire::ValidatedRequest;

/// The limits that the `--max-*` flags and `--stall-timeout` of `swoop serve` set.
#[derive(Clone, Copy)]
pub struct ServerLimits {
    pub request_bytes: usize,
    pub query_length: usize,
    pub queries: usize,
    pub hits: usize,
    pub queue_requests: usize,
    pub queue_cells: u64,
    pub memory: usize,
    pub connections: usize,
    /// How long a client may send or read nothing.
    pub stall_timeout: Duration,
}

/// The text of a refusal, which names the limit and the flag that sets it.
pub fn over_limit_message(what: impl std::fmt::Display, limit: impl std::fmt::Display, flag: &str) -> String {
    format!("{what}: this server's limit is {limit} (--{flag})")
}

impl ServerLimits {
    /// The error for a request of more than `request_bytes`.
    pub fn too_large(&self) -> Error {
        Error::new(
            ErrorKind::TooLarge,
            over_limit_message("the request has too many bytes", self.request_bytes, "max-request-bytes"),
        )
    }

    pub fn check_sequence_count(&self, sequences: usize) -> Result<()> {
        if sequences > self.queries {
            Err(Error::limit(over_limit_message("there are too many sequences", self.queries, "max-queries")))
        } else {
            Ok(())
        }
    }

    /// Refuses a job that is over a limit by itself, whatever the load.
    pub fn check_job(&self, job: &ValidatedRequest) -> Result<()> {
        let (subjects, hits) = match job {
            ValidatedRequest::Search(search, _) => (&[][..], search.max_hits()),
            ValidatedRequest::Align(pairwise) => (&pairwise.subjects[..], pairwise.subjects.len()),
            ValidatedRequest::Find(_) => (&[][..], 0),
        };
        self.check_sequence_count(job.query_count().max(subjects.len()))?;
        if let Some(long) = job.queries().chain(subjects).find(|sequence| sequence.residues.len() > self.query_length) {
            let what = format!("sequence {:.80} has {} letters", long.id(), long.residues.len());
            return Err(Error::limit(over_limit_message(what, self.query_length, "max-query-length")));
        }
        if hits > self.hits {
            return Err(Error::limit(over_limit_message(
                format_args!("{hits} hits are asked for each query"),
                self.hits,
                "max-hits",
            )));
        }
        if job.cells() > self.queue_cells {
            return Err(Error::limit(over_limit_message(
                format_args!("the request takes {} cells", job.cells()),
                self.queue_cells,
                "max-queue-cells",
            )));
        }
        Ok(())
    }
}

/// The requests that are waiting or running.
#[derive(Clone, Copy, Default)]
pub struct QueueLoad {
    pub requests: usize,
    pub cells: u64,
    /// Whether the server is draining, and so admits nothing more.
    pub closed: bool,
}

/// Counts the admitted requests and their cells, and refuses those that do not fit. `compute_queue` decides their
/// order.
#[derive(Clone, Default)]
pub struct AdmissionQueue(Arc<watch::Sender<QueueLoad>>);

/// A request's share of the [`AdmissionQueue`], which is released on drop.
pub struct QueuePermit {
    queue: AdmissionQueue,
    cells: u64,
}

impl AdmissionQueue {
    pub fn load(&self) -> QueueLoad {
        *self.0.borrow()
    }

    /// Counts a request as soon as it has been uploaded. [`QueuePermit::reserve_cells`] adds its cells once it has been
    /// parsed.
    pub fn try_acquire(&self, limits: &ServerLimits) -> Result<QueuePermit> {
        self.try_update(|load| match *load {
            QueueLoad { closed: true, .. } => Err(Error::unavailable("the server is shutting down")),
            QueueLoad { requests, .. } if requests >= limits.queue_requests => {
                Err(queue_full(limits.queue_requests, "max-queue-requests"))
            }
            _ => Ok(QueueLoad { requests: load.requests + 1, ..*load }),
        })?;
        Ok(QueuePermit { queue: self.clone(), cells: 0 })
    }

    pub fn close(&self) {
        self.0.send_modify(|load| load.closed = true);
    }

    pub async fn wait_until_empty(&self) {
        self.0.subscribe().wait_for(|load| load.requests == 0).await.ok();
    }

    fn try_update(&self, next: impl FnOnce(&QueueLoad) -> Result<QueueLoad>) -> Result<()> {
        let mut result = Ok(());
        self.0.send_modify(|load| result = next(load).map(|next| *load = next));
        result
    }
}

impl QueuePermit {
    pub fn reserve_cells(&mut self, cells: u64, limits: &ServerLimits) -> Result<()> {
        self.queue.try_update(|load| {
            match load.cells.checked_add(cells).filter(|&total| total <= limits.queue_cells) {
                Some(total) => Ok(QueueLoad { cells: total, ..*load }),
                None => Err(queue_full(limits.queue_cells, "max-queue-cells")),
            }
        })?;
        self.cells = cells;
        Ok(())
    }
}

impl Drop for QueuePermit {
    fn drop(&mut self) {
        self.queue.0.send_modify(|load| (load.requests, load.cells) = (load.requests - 1, load.cells - self.cells));
    }
}

fn queue_full(limit: impl std::fmt::Display, flag: &str) -> Error {
    Error::new(ErrorKind::Busy, over_limit_message("the queue is full, so try again later", limit, flag))
}

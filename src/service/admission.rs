//! What a server refuses, and the bounded queue of what it has taken on.

use std::sync::Arc;
use std::time::Duration;

use swoop_core::internal::error::{Error, ErrorKind, Result};
use tokio::sync::watch;

use crate::wire::ValidatedJob;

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

pub fn over_limit_message(what: impl std::fmt::Display, limit: impl std::fmt::Display, flag: &str) -> String {
    format!("{what}: this server's limit is {limit} (--{flag})")
}

impl ServerLimits {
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

    pub fn check_job(&self, job: &ValidatedJob) -> Result<()> {
        let (subjects, hits) = match job {
            ValidatedJob::Search(search, _) => (&[][..], search.max_hits()),
            ValidatedJob::Align(comparison) => (&comparison.subjects[..], comparison.subjects.len()),
            ValidatedJob::Find(_) => (&[][..], 0),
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
    pub closed: bool,
}

#[derive(Clone, Default)]
pub struct AdmissionQueue(Arc<watch::Sender<QueueLoad>>);

/// A request's place in the queue, until it is dropped.
pub struct QueuePermit {
    queue: AdmissionQueue,
    cells: u64,
}

impl AdmissionQueue {
    pub fn load(&self) -> QueueLoad {
        *self.0.borrow()
    }

    /// A place is taken once a request has been uploaded, and weighed once it has been parsed.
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

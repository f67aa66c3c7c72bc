//! What a worker does with a task. The same task always has the same outcome.

use std::sync::Arc;

use prost::Message;

use super::proto::{self, Outcome, Task, task};
use crate::api::{Request, hits};
use crate::control::Control;
use crate::database::Database;
use crate::engine::{Engine, Window};
use crate::error::{Error, Result};
use crate::hit::Part;
use crate::job::Job;
use crate::search::{Ranked, Standing};
use crate::sequence::Strand;

/// An outcome is held whole by the worker and by the master.
const MAX_OUTCOME: usize = 1 << 30;
const ALIGN_MEMORY: usize = 512 << 20;

impl From<Request> for task::Request {
    fn from(request: Request) -> Self {
        match request {
            Request::Search(request) => Self::Search(*request),
            Request::Align(request) => Self::Align(*request),
            Request::Find(request) => Self::Find(request),
        }
    }
}

fn garbled() -> Error {
    Error::unavailable("a message between master and worker does not fit the database")
}

pub fn ranking(hits: &[Ranked]) -> proto::Ranking {
    let message = |&Ranked { score, record, subject, strand, window: Window { start, end } }: &Ranked| proto::Ranked {
        score,
        record,
        subject,
        minus: strand == Strand::Minus,
        window: Some(proto::Scope { start, end }),
    };
    proto::Ranking { hits: hits.iter().map(message).collect(), cutoff: 0 }
}

pub fn ranked(ranking: proto::Ranking, database: &Database) -> Result<Vec<Ranked>> {
    let hit = |proto::Ranked { score, record, subject, minus, window }| {
        let proto::Scope { start, end } = window.unwrap_or_default();
        let fits = subject < database.subject_count()
            && record < database.summary().records
            && start < end
            && end as usize <= database.residues(subject).len();
        let strand = if minus { Strand::Minus } else { Strand::Plus };
        fits.then_some(Ranked { score, record, subject, strand, window: Window { start, end } }).ok_or_else(garbled)
    };
    ranking.hits.into_iter().map(hit).collect()
}

/// `database` finds a database by its content hash.
pub fn perform(
    task: Task,
    database: impl Fn(&str) -> Result<Arc<Database>>,
    engine: &dyn Engine,
    control: &Control,
) -> Result<Outcome> {
    let request = match task.request.ok_or_else(garbled)? {
        task::Request::Search(request) => Request::Search(Box::new(request)),
        task::Request::Align(request) => Request::Align(Box::new(request)),
        task::Request::Find(request) => Request::Find(request),
    };
    let job = Job::new(&request, |_| database(&task.content_hash))?;
    let (mut responses, mut rankings, mut bytes) = (Vec::new(), Vec::new(), 0);
    let mut sink = |part: Part| {
        for response in hits::responses("", &job.queries()[part.query], part) {
            bytes += response.encoded_len();
            responses.push(response);
        }
        if bytes > MAX_OUTCOME {
            Err(Error::limit(format!("a task's results are over a cluster's limit of {MAX_OUTCOME} bytes")))
        } else {
            Ok(())
        }
    };
    match (&job, task.step) {
        (Job::Align(comparison), _) => {
            comparison.parts(engine.level(), ALIGN_MEMORY, control).try_for_each(|part| sink(part?))?
        }
        (Job::Find(finder), _) => finder.parts(task.max_hits as usize, control).try_for_each(|part| sink(part?))?,
        (Job::Search(search, queries), None) => search.run(engine, queries, search.everything(), control, &mut sink)?,
        (Job::Search(search, queries), Some(task::Step::Rank(proto::Scope { start, end }))) => {
            if start > end || end > search.everything().end {
                return Err(garbled());
            }
            control.expect(search.cells(queries, start..end));
            let pass: Vec<_> = queries.iter().map(|query| (&query.residues[..], control)).collect();
            let message = |Standing { hits, cutoff }| proto::Ranking { cutoff, ..ranking(&hits) };
            rankings = search.rank_from(engine, &pass, start..end, &task.cutoffs)?.into_iter().map(message).collect();
        }
        (Job::Search(search, queries), Some(task::Step::Detail(ranking))) => {
            let hits = search.detail(engine, &queries[0].residues, &ranked(ranking, search.database())?, control)?;
            sink(Part { hits, last: true, ..Part::default() })?;
        }
    }
    Ok(Outcome { responses, rankings, ..Outcome::default() })
}

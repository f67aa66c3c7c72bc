//! Runs one task on a worker: a whole request, the ranking of a range of subjects, or a traceback. Also encodes the
//! preliminary hits that travel between those two stages. The same task always has the same outcome.

use std::sync::Arc;

use prost::Message;
use swoop_core::internal::database::{Database, Segment, TranslationCache};
use swoop_core::internal::engine::Engine;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::results::ResultChunk;
use swoop_core::internal::search::{FrameScore, PrelimHit, RankedHits, Search};
use swoop_core::internal::sequence::{Frame, FramePair, Strand};
use swoop_core::internal::threads::SearchControl;

use super::proto::{self, Outcome, Task, task};
use crate::wire::ValidatedRequest;
use crate::wire::{WireRequest, hits};

/// The most bytes of responses in an outcome, which the worker and the master each hold whole in memory.
const MAX_OUTCOME_BYTES: usize = 1 << 30;
/// The memory for the pairs that an `Align` task computes together.
const ALIGN_MEMORY: usize = 512 << 20;

impl From<WireRequest> for task::Request {
    fn from(request: WireRequest) -> Self {
        match request {
            WireRequest::Search(request) => Self::Search(*request),
            WireRequest::Align(request) => Self::Align(*request),
            WireRequest::Find(request) => Self::Find(request),
        }
    }
}

fn invalid_message() -> Error {
    Error::unavailable("a message between master and worker does not fit the database")
}

fn encode_frame_score(
    &FrameScore { score, frame_pair, segment: Segment { subject, start, end } }: &FrameScore,
) -> proto::Ranked {
    proto::Ranked {
        score,
        subject,
        minus: frame_pair.subject.strand == Strand::Minus,
        window: Some(proto::Scope { start, end }),
        query_frame: frame_pair.query.number().into(),
        subject_frame: frame_pair.subject.number().into(),
        ..Default::default()
    }
}

fn decode_frame_score(message: &proto::Ranked, search: &Search) -> Result<FrameScore> {
    let frame = |number: i32, minus: bool| Frame {
        strand: if minus { Strand::Minus } else { Strand::Plus },
        phase: number.unsigned_abs().checked_sub(1).map(|phase| phase as u8),
    };
    let query = frame(message.query_frame, message.query_frame < 0);
    let subject = frame(message.subject_frame, message.minus);
    let proto::Scope { start, end } = message.window.unwrap_or_default();
    let frame_score = FrameScore {
        score: message.score,
        frame_pair: FramePair { query, subject },
        segment: Segment { subject: message.subject, start, end },
    };
    search.contains(&frame_score).then_some(frame_score).ok_or_else(invalid_message)
}

pub fn encode_ranking(hits: &[PrelimHit]) -> proto::Ranking {
    let frame_scores = |frame_scores: &[FrameScore]| proto::Ranking {
        hits: frame_scores.iter().map(encode_frame_score).collect(),
        cutoff: 0,
    };
    let message = |hit: &PrelimHit| proto::Ranked {
        record: hit.record,
        masked_score: hit.masked_score,
        is_tied: hit.is_tied,
        others: hit.secondary.as_deref().map(frame_scores),
        ..encode_frame_score(&hit.best)
    };
    proto::Ranking { hits: hits.iter().map(message).collect(), cutoff: 0 }
}

/// Decodes preliminary hits, and fails if any lies outside the search's database.
pub fn decode_ranking(encoded: proto::Ranking, search: &Search) -> Result<Vec<PrelimHit>> {
    let hit = |message: &proto::Ranked| {
        let frame_scores = message.others.iter().flat_map(|others| &others.hits);
        if message.record >= search.database().summary().records
            || frame_scores.clone().any(|frame_score| frame_score.subject != message.subject)
        {
            return Err(invalid_message());
        }
        let others = message
            .others
            .is_some()
            .then(|| frame_scores.map(|frame_score| decode_frame_score(frame_score, search)).collect::<Result<_>>());
        Ok(PrelimHit {
            record: message.record,
            masked_score: message.masked_score,
            is_tied: message.is_tied,
            best: decode_frame_score(message, search)?,
            secondary: others.transpose()?,
        })
    };
    encoded.hits.iter().map(hit).collect()
}

/// Computes a task's outcome. `find_database` finds a database by its content hash.
pub fn execute(
    task: Task,
    find_database: impl Fn(&str) -> Result<Arc<Database>>,
    translations: &TranslationCache,
    engine: &dyn Engine,
    control: &SearchControl,
) -> Result<Outcome> {
    let request = match task.request.ok_or_else(invalid_message)? {
        task::Request::Search(request) => WireRequest::Search(Box::new(request)),
        task::Request::Align(request) => WireRequest::Align(Box::new(request)),
        task::Request::Find(request) => WireRequest::Find(request),
    };
    let job = ValidatedRequest::new(&request, |_| find_database(&task.content_hash), translations)?;
    let mut responses = Vec::new();
    let mut rankings = Vec::new();
    let mut bytes = 0;
    let mut sink = |chunk: ResultChunk| {
        for response in hits::responses("", job.query(chunk.query), chunk) {
            bytes += response.encoded_len();
            responses.push(response);
        }
        if bytes > MAX_OUTCOME_BYTES {
            Err(Error::limit(format!("a task's results are over a cluster's limit of {MAX_OUTCOME_BYTES} bytes")))
        } else {
            Ok(())
        }
    };
    match (&job, task.step) {
        (ValidatedRequest::Align(pairwise), _) => {
            pairwise.result_chunks(engine.level(), ALIGN_MEMORY, control).try_for_each(|chunk| sink(chunk?))?
        }
        (ValidatedRequest::Find(finder), _) => {
            finder.result_chunks(task.max_hits as usize, control).try_for_each(|chunk| sink(chunk?))?
        }
        (ValidatedRequest::Search(search, queries), None) => {
            search.run(engine, queries, search.all_subjects(), &mut None, control, &mut sink)?
        }
        (ValidatedRequest::Search(search, queries), Some(task::Step::Rank(proto::Scope { start, end }))) => {
            if start > end || end > search.all_subjects().end {
                return Err(invalid_message());
            }
            control.add_total(search.cells(queries, start..end));
            let pass: Vec<_> = queries.iter().map(|query| (query, control)).collect();
            let message = |RankedHits { hits, cutoff }| proto::Ranking { cutoff, ..encode_ranking(&hits) };
            rankings = search.rank_from(engine, &pass, start..end, &task.cutoffs)?.into_iter().map(message).collect();
        }
        (ValidatedRequest::Search(search, queries), Some(task::Step::Detail(encoded))) => {
            let hits = search.traceback(engine, &queries[0], &decode_ranking(encoded, search)?, control)?;
            sink(ResultChunk { hits, is_last: true, ..ResultChunk::default() })?;
        }
    }
    job.database().map_or(Ok(()), |database| database.check_unchanged())?;
    Ok(Outcome { responses, rankings, ..Outcome::default() })
}

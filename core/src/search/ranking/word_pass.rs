//! The pass of a search with `--require-word`. It looks through each subject once for the words of all its queries,
//! and scores only the windows around them. It runs on the CPU, and uses neither an engine nor the screen.

use std::ops::Range;

use rayon::prelude::*;

use super::RankedHits;
use super::hit_list::HitList;
use crate::database::Segment;
use crate::engine::ScoredSegment;
use crate::error::{Error, Result};
use crate::pair::Aligner;
use crate::search::Search;
use crate::search::prepared::PreparedQuery;
use crate::search::words::{self, StrandWord};
use crate::sequence::{Query, id_of};
use crate::threads::SearchControl;
use crate::word::WordIndex;

/// The subjects are taken in ranges. A range ends at this many pairs of a query and a subject, or this many letters.
const RANGE_PAIRS: usize = 1 << 20;
const RANGE_LETTERS: usize = 1 << 28;

/// The state of a pass that scores only the windows around words.
struct WordPass<'a> {
    search: &'a Search,
    aligner: Aligner<'a>,
    queries: &'a [(&'a Query, &'a SearchControl)],
    prepared: &'a [PreparedQuery],
    /// The strands of the first query, one for each frame pair, then those of the second, and so on.
    strands: &'a [Vec<u8>],
    index: WordIndex,
}

/// The best score in the windows of one query, frame pair and subject.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct WordWindowScore {
    query: usize,
    /// An index into the search's frame pairs.
    frame_pair: usize,
    /// The segment holds all the words that the query has in the subject.
    scored: ScoredSegment,
}

pub fn run(
    search: &Search,
    aligner: Aligner,
    queries: &[(&Query, &SearchControl)],
    scope: Range<u32>,
    cutoff: &dyn Fn(usize) -> u32,
) -> Result<Vec<RankedHits>> {
    let database = &search.database;
    let prepare =
        |(query, _): &(&Query, _)| (search.prepare(query, &search.frames.for_traceback), words::strands(search, query));
    let (prepared, strands): (Vec<_>, Vec<_>) = queries.par_iter().map(prepare).unzip();
    let strands = Vec::from_iter(strands.into_iter().flatten());
    let index = words::index(search, &strands, database.total_length(scope.clone()));
    let pass = WordPass { search, aligner, queries, prepared: &prepared, strands: &strands, index };
    let hit_list = |(index, query)| HitList::new(search, query, cutoff(index));
    let mut hit_lists = Vec::from_iter(prepared.iter().enumerate().map(hit_list));

    let max_subjects = (RANGE_PAIRS / queries.len().max(1)).max(1) as u32;
    let mut start = scope.start;
    while start < scope.end {
        let end = database.first_where(|end| end > start && database.total_length(start..end) >= RANGE_LETTERS);
        let range = start..end.min(start.saturating_add(max_subjects)).min(scope.end);
        let allowed = range.clone().into_par_iter().filter(|&subject| search.allows(subject));
        let mut scores = allowed.map(|subject| pass.score_subject(subject)).collect::<Result<Vec<_>>>()?.concat();
        scores.sort_unstable();
        for group in scores.chunk_by(|a, b| (a.query, a.frame_pair) == (b.query, b.frame_pair)) {
            let WordWindowScore { query, frame_pair, .. } = group[0];
            let scores = Vec::from_iter(group.iter().map(|score| score.scored));
            hit_lists[query].add(&scores, search.frames.pairs[frame_pair], prepared[query].length);
        }
        for (query, control) in queries {
            control.add_done(search.cells(std::slice::from_ref(query), range.clone()));
        }
        start = range.end;
    }
    Ok(hit_lists.into_iter().map(|hit_list| hit_list.finish(&scope)).collect())
}

impl WordPass<'_> {
    fn score_subject(&self, subject: u32) -> Result<Vec<WordWindowScore>> {
        let pairs = self.search.frames.pairs.len();
        let whole = self.search.database.sequences().whole_segment(subject);
        let scores: Result<Vec<_>> = match words::find(self.search, &self.index, whole, self.aligner.control)? {
            Some(words) => {
                let by_query = words.par_chunk_by(|a, b| a.0 / pairs == b.0 / pairs);
                by_query.map(|words| self.score_words(words[0].0 / pairs, subject, words)).collect()
            }
            // The limit on words is for one query, so when all together pass it, each is tried alone.
            None => {
                let by_query = self.strands.chunks(pairs).enumerate();
                by_query.map(|(query, strands)| self.score_alone(query, strands, whole)).collect()
            }
        };
        Ok(scores?.concat())
    }

    fn score_alone(&self, query: usize, strands: &[Vec<u8>], whole: Segment) -> Result<Vec<WordWindowScore>> {
        let search @ Search { database, .. } = self.search;
        match words::find(search, &words::index(search, strands, whole.len()), whole, self.aligner.control)? {
            Some(words) => self.score_words(query, whole.subject, &words),
            None => Err(Error::limit(format!(
                "query {:.80} and {:.80} have over {} words in common; require longer ones, or mask the repeats",
                self.queries[query].0.id(),
                id_of(database.title(database.records(whole.subject)[0])?),
                search.thresholds.max_words,
            ))),
        }
    }

    /// `words` are all that one query has in the subject.
    fn score_words(&self, query: usize, subject: u32, words: &[StrandWord]) -> Result<Vec<WordWindowScore>> {
        let pairs = &self.search.frames.pairs;
        let start = words.iter().map(|(_, word)| word.column as u32).min().unwrap_or(0);
        let end = words.iter().map(|(_, word)| (word.column + word.length) as u32).max().unwrap_or(0);
        let segment = Segment { subject, start, end };
        let mut scores = Vec::new();
        for words in words.chunk_by(|a, b| a.0 == b.0).filter(|_| self.queries[query].1.check().is_ok()) {
            let frame_pair = words[0].0 % pairs.len();
            let input = self.search.align_input(&self.prepared[query], pairs[frame_pair], subject)?;
            let input = input.ok_or_else(Error::internal)?;
            let windows = words::windows(&self.aligner, &input, words)?;
            let window_scores = windows.par_iter().map(|window| window.score(&self.aligner, &input));
            let score = window_scores.try_reduce(|| 0, |a, b| Ok(a.max(b)))? as u32;
            scores.push(WordWindowScore { query, frame_pair, scored: ScoredSegment { segment, score } });
        }
        Ok(scores)
    }
}

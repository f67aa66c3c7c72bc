//! Under `--require-word`: only the windows around words are scored, on the CPU whatever the engine.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use swoop_simd::DiagonalRun;

use super::Search;
use super::query::Query;
use super::ranking::{RankedHits, Ranking};
use crate::database::Segment;
use crate::engine::ScoredSegment;
use crate::error::{Error, Result};
use crate::pair::{AlignInput, Aligner, WordWindow};
use crate::sequence::{Frame, Sequence, reverse_complement};
use crate::threads::SearchControl;
use crate::word::WordIndex;

/// Of one query with one subject, and of a pass with one subject before its queries take turns.
const MAX_WORDS: usize = if cfg!(test) { 1 << 16 } else { 1 << 22 };
/// The letters that a thread looks through at a time.
const PART: usize = 1 << 20;
/// A round ends at this many pairs of a query and a subject, or letters.
const ROUND_PAIRS: usize = 1 << 20;
const ROUND_LETTERS: usize = 1 << 28;

/// A query's letters as words are sought in them: masked, and for each pairing as they match the stored strand.
pub fn strands(search: &Search, query: &Sequence) -> Vec<Vec<u8>> {
    let masked = search.frames.for_ranking.masked_residues(query.into());
    let along = |frame| if frame == Frame::REVERSE { reverse_complement(&masked) } else { masked.clone() };
    search.frames.pairs.iter().map(|pairing| along(pairing.subject)).collect()
}

pub fn index(search: &Search, strands: &[Vec<u8>], subject_letters: usize) -> WordIndex {
    WordIndex::new(strands, search.options.require_word.unwrap_or(u32::MAX) as usize, subject_letters)
}

/// Each word in a piece with its strand's number, in order. `None` if they are too many.
pub fn find(
    search: &Search,
    index: &WordIndex,
    piece: Segment,
    control: &SearchControl,
) -> Result<Option<Vec<(usize, DiagonalRun)>>> {
    let (subject, count) = (search.database.sequences().residues(piece.subject)?, AtomicUsize::new(0));
    let look = |start: usize| {
        let mut words = Vec::new();
        if count.load(Relaxed) <= MAX_WORDS && control.check().is_ok() {
            index.find(subject, start..(start + PART).min(piece.end as usize), &mut |strand, word| {
                words.push((strand, word));
                count.fetch_add(1, Relaxed) < MAX_WORDS
            });
        }
        words
    };
    let starts = piece.start as usize..piece.end as usize;
    let mut words = match piece.len() {
        ..=PART => look(starts.start),
        _ => starts.into_par_iter().step_by(PART).flat_map_iter(look).collect(),
    };
    control.check()?;
    words.sort_unstable_by_key(|&(strand, word)| (strand, word.column, word.row));
    Ok((words.len() <= MAX_WORDS).then_some(words))
}

/// Around words that were found against the stored strand.
pub fn windows(aligner: &Aligner, matchup: &AlignInput, words: &[(usize, DiagonalRun)]) -> Result<Vec<WordWindow>> {
    let along = |&(_, DiagonalRun { row, column, length }): &(usize, DiagonalRun)| match matchup.frame_pair.subject {
        Frame::REVERSE => DiagonalRun {
            row: matchup.profile.len() - row - length,
            column: matchup.subject.len() - column - length,
            length,
        },
        _ => DiagonalRun { row, column, length },
    };
    aligner.word_windows(matchup, words.iter().map(along).collect())
}

struct Pass<'a> {
    search: &'a Search,
    aligner: Aligner<'a>,
    queries: &'a [(&'a Sequence, &'a SearchControl)],
    views: &'a [Query],
    strands: &'a [Vec<u8>],
    index: WordIndex,
}

/// A query, the number of a pairing, and its best score. The piece holds all of the query's words in the subject.
type Finding = (usize, usize, ScoredSegment);

pub fn rank(
    search: &Search,
    aligner: Aligner,
    queries: &[(&Sequence, &SearchControl)],
    scope: Range<u32>,
    cutoff: &dyn Fn(usize) -> u32,
) -> Result<Vec<RankedHits>> {
    let prepare = |(query, _): &(&Sequence, _)| {
        (search.frames.query(query, &search.frames.for_traceback), strands(search, query))
    };
    let (views, strands): (Vec<_>, Vec<_>) = queries.par_iter().map(prepare).unzip();
    let strands = Vec::from_iter(strands.into_iter().flatten());
    let index = index(search, &strands, search.database.total_length(scope.clone()));
    let pass = Pass { search, aligner, queries, views: &views, strands: &strands, index };
    let mut rankings =
        Vec::from_iter(views.iter().enumerate().map(|(owner, query)| Ranking::new(search, query, cutoff(owner))));

    let mut start = scope.start;
    while start < scope.end {
        let end =
            search.database.first_where(|end| end > start && search.database.total_length(start..end) >= ROUND_LETTERS);
        let round =
            start..end.min(start.saturating_add((ROUND_PAIRS / queries.len().max(1)).max(1) as u32)).min(scope.end);
        let allowed = round.clone().into_par_iter().filter(|&subject| search.allows(subject));
        let mut findings = allowed.map(|subject| pass.visit(subject)).collect::<Result<Vec<_>>>()?.concat();
        findings.sort_unstable();
        for own in findings.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let ((owner, pairing, _), scores) = (own[0], Vec::from_iter(own.iter().map(|finding| finding.2)));
            rankings[owner].add(&scores, search.frames.pairs[pairing], views[owner].length);
        }
        for (query, control) in queries {
            control.add_done(search.cells(std::slice::from_ref(query), round.clone()));
        }
        start = round.end;
    }
    Ok(rankings.into_iter().map(|ranking| ranking.finish(&scope)).collect())
}

impl Pass<'_> {
    fn visit(&self, subject: u32) -> Result<Vec<Finding>> {
        let (search, pairings) = (self.search, self.search.frames.pairs.len());
        let whole = search.database.sequences().whole_segment(subject);
        let score = |words: &[(usize, DiagonalRun)]| self.score(words[0].0 / pairings, subject, words);
        let findings: Result<Vec<_>> = match find(search, &self.index, whole, self.aligner.control)? {
            Some(words) => words.par_chunk_by(|a, b| a.0 / pairings == b.0 / pairings).map(score).collect(),
            None => self
                .strands
                .chunks(pairings)
                .enumerate()
                .map(|(owner, strands)| self.alone(owner, strands, whole))
                .collect(),
        };
        Ok(findings?.concat())
    }

    fn alone(&self, owner: usize, strands: &[Vec<u8>], whole: Segment) -> Result<Vec<Finding>> {
        let search = self.search;
        match find(search, &index(search, strands, whole.len()), whole, self.aligner.control)? {
            Some(words) => self.score(owner, whole.subject, &words),
            None => Err(Error::limit(format!(
                "query {:.80} and {:.80} have over {MAX_WORDS} words in common; require longer ones, or mask the repeats",
                self.queries[owner].0.id(),
                crate::sequence::id_of(search.database.title(search.database.records(whole.subject)[0])?)
            ))),
        }
    }

    fn score(&self, owner: usize, subject: u32, words: &[(usize, DiagonalRun)]) -> Result<Vec<Finding>> {
        let (pairings, mut findings) = (&self.search.frames.pairs, Vec::new());
        let start = words.iter().map(|(_, word)| word.column as u32).min().unwrap_or(0);
        let end = words.iter().map(|(_, word)| (word.column + word.length) as u32).max().unwrap_or(0);
        for words in words.chunk_by(|a, b| a.0 == b.0).filter(|_| self.queries[owner].1.check().is_ok()) {
            let pairing = words[0].0 % pairings.len();
            let matchup =
                self.search.matchup(&self.views[owner], pairings[pairing], subject)?.ok_or_else(Error::internal)?;
            let windows = windows(&self.aligner, &matchup, words)?;
            let scores = windows.par_iter().map(|window| window.score(&self.aligner, &matchup));
            let score = scores.try_reduce(|| 0, |a, b| Ok(a.max(b)))? as u32;
            findings.push((owner, pairing, ScoredSegment { segment: Segment { subject, start, end }, score }));
        }
        Ok(findings)
    }
}

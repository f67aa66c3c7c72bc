//! Traceback, the second stage of a search: turns preliminary hits into hits, with their titles and E-values, and
//! with the alignments, secondary HSPs and row scores that were asked for.

mod row_scores;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use twox_hash::{XxHash3_64, XxHash3_128};

use super::prepared::PreparedQuery;
use super::{FrameScore, PrelimHit, Search, words};
use crate::database::Segment;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::pair::{AlignInput, Aligner, HspFinder, ScoredColumns, WordWindow};
use crate::results::Hit;
use crate::sequence::{Alphabet, BlastRecordMeta, FramePair, Query};
use crate::threads::{SearchControl, lock};
use crate::word::WordIndex;

/// A query that has been prepared for traceback.
struct TracebackQuery {
    prepared: PreparedQuery,
    /// `None` unless words are required.
    word_index: Option<WordIndex>,
}

/// The last long DNA query that was prepared for traceback, with its hash. The query's later result chunks reuse it.
#[derive(Clone, Default)]
pub struct TracebackQueryCache(Arc<Mutex<Option<CachedTracebackQuery>>>);

type CachedTracebackQuery = (u128, Arc<TracebackQuery>);

/// The traceback of one query's hits.
struct QueryTraceback<'a> {
    search: &'a Search,
    engine: &'a dyn Engine,
    query: &'a PreparedQuery,
    word_index: Option<&'a WordIndex>,
    control: &'a SearchControl,
}

impl Search {
    /// Gives a hit for each preliminary hit, in the same order.
    pub fn traceback(
        &self,
        engine: &dyn Engine,
        query: &Query,
        prelim_hits: &[PrelimHit],
        control: &SearchControl,
    ) -> Result<Vec<Hit>> {
        if prelim_hits.is_empty() {
            return Ok(Vec::new());
        }
        let TracebackQuery { prepared, word_index } = &*self.prepare_for_traceback(query, prelim_hits);
        let traceback =
            QueryTraceback { search: self, engine, query: prepared, word_index: word_index.as_ref(), control };
        // Records with the same sequence are mostly neighbours. The first is aligned, and the others copy its result.
        let is_first_copy = |index: usize| index == 0 || prelim_hits[index].best != prelim_hits[index - 1].best;
        let rescanned = traceback.rescan(prelim_hits)?;
        let mut hits = vec![Hit::default(); prelim_hits.len()];
        // For each hit that is aligned: its subject, and the frame pair of its best HSP.
        let mut aligned = vec![None; prelim_hits.len()];
        (&mut hits, &mut aligned, prelim_hits).into_par_iter().enumerate().try_for_each(
            |(index, (hit, aligned, prelim))| {
                if is_first_copy(index) {
                    let subject = prelim.best.segment.subject;
                    let secondary = prelim.secondary.as_deref().or_else(|| rescanned.get(&subject).map(Vec::as_slice));
                    let (built, frame_pair) = traceback.align(&prelim.best, secondary.unwrap_or_default())?;
                    *hit = built;
                    *aligned = Some((subject, frame_pair));
                }
                hit.record = prelim.record;
                (hit.title, hit.blast_meta) = self.header(prelim.record)?;
                Ok::<_, Error>(())
            },
        )?;
        if self.options.row_scores {
            self.frames.pairs.iter().try_for_each(|&pair| traceback.add_row_scores(pair, &aligned, &mut hits))?;
        }
        for index in (0..hits.len()).filter(|&index| !is_first_copy(index)) {
            let Hit { record, title, blast_meta, .. } = std::mem::take(&mut hits[index]);
            hits[index] = Hit { record, title, blast_meta, ..hits[index - 1].clone() };
        }
        for (hit, prelim) in hits.iter_mut().zip(prelim_hits) {
            hit.ranking_score = prelim.masked_score.map(|score| score as i32).or(hit.ranking_score);
        }
        Ok(hits)
    }

    fn prepare_for_traceback(&self, query: &Query, prelim_hits: &[PrelimHit]) -> Arc<TracebackQuery> {
        let prepare = || {
            let subject_letters = prelim_hits.iter().map(|hit| hit.best.segment.len()).sum();
            let word_index =
                self.options.require_word.map(|_| words::index(self, &words::strands(self, query), subject_letters));
            Arc::new(TracebackQuery { prepared: self.prepare(query, &self.frames.for_traceback), word_index })
        };
        if query.residues.len() < self.thresholds.cached_query_length || self.alphabet != Alphabet::Dna {
            return prepare();
        }
        let case_hash = XxHash3_64::oneshot(bytemuck::cast_slice(&query.lowercase));
        let hash = XxHash3_128::oneshot_with_seed(case_hash, &query.residues);
        let cached = lock(&self.query_cache.0).clone().filter(|(cached_hash, _)| *cached_hash == hash);
        let entry = cached.unwrap_or_else(|| (hash, prepare()));
        lock(&self.query_cache.0).insert(entry).1.clone()
    }

    /// A record's header and BLAST data, without the deflines that the lists of ids and taxa exclude.
    fn header(&self, record: u32) -> Result<(String, Option<BlastRecordMeta>)> {
        let header = self.database.title(record)?;
        Ok(match (&self.filter, self.database.blast_meta(record)) {
            (Some(filter), Some(meta)) => {
                let (header, meta) = filter.without_excluded(record, header, meta);
                (header, Some(meta))
            }
            (_, meta) => (header.to_owned(), meta),
        })
    }
}

impl QueryTraceback<'_> {
    fn align_input(&self, frame_pair: FramePair, subject: u32) -> Result<Option<AlignInput<'_>>> {
        self.search.align_input(self.query, frame_pair, subject)
    }

    /// By subject, the segments that may hold secondary HSPs, for the hits whose ranking did not collect them.
    fn rescan(&self, prelim_hits: &[PrelimHit]) -> Result<HashMap<u32, Vec<FrameScore>>> {
        let search = self.search;
        let is_whole_matrix = |&FrameScore { frame_pair, segment, .. }: &FrameScore| {
            search.frames.pairs.len() == 1
                && segment == search.sequences(frame_pair.subject).whole_segment(segment.subject)
        };
        let needs_segments = search.options.needs_secondary_hsps() && self.word_index.is_none();
        let needs_rescan = |hit: &&PrelimHit| needs_segments && hit.secondary.is_none() && !is_whole_matrix(&hit.best);
        let subjects = prelim_hits.iter().filter(needs_rescan).map(|hit| hit.best.segment.subject).collect();
        let min_score = |rows, segments: &[Segment]| {
            search.hsp_builder(self.query).secondary_min_score(rows, segments.iter().map(|segment| segment.len()))
        };
        search.frame_scores(self.engine, self.query, subjects, min_score, self.control)
    }

    /// Gives one subject's hit without its record and title, and the frame pair of its best HSP.
    fn align(&self, best: &FrameScore, secondary: &[FrameScore]) -> Result<(Hit, FramePair)> {
        let search = self.search;
        let (subject, score) = (best.segment.subject, best.score as i32);
        let aligner = search.aligner(self.engine, self.control);
        let builder = search.hsp_builder(self.query);
        let wrong_score = || {
            Error::unavailable(format!("no alignment has the score {score} that the engine gave; run `swoop doctor`"))
        };
        let columns =
            |input: &AlignInput, segment: Segment| input.flip_if_reverse(segment.start as usize..segment.end as usize);
        let best_input = self.align_input(best.frame_pair, subject)?.ok_or_else(wrong_score)?;
        let (mut hit, frame_pair) = if (search.options.needs_secondary_hsps() || self.word_index.is_some()) && score > 0
        {
            let inputs = search.frames.pairs.iter().filter_map(|&pair| self.align_input(pair, subject).transpose());
            let inputs: Vec<_> = inputs.collect::<Result<_>>()?;
            let as_scored_columns = |&FrameScore { score, frame_pair, segment }: &FrameScore| {
                let input = inputs.iter().position(|input| input.frame_pair == frame_pair)?;
                Some(ScoredColumns { input, columns: columns(&inputs[input], segment), score: score as i32 })
            };
            // A segment that outranks `best` has failed the E-value threshold, in a frame of another length.
            let segments = secondary.iter().filter(|other| other.sort_key() > best.sort_key()).chain([best]);
            let (hit, input) = builder.build_hit(&aligner, &inputs, |finder: HspFinder| match self.word_index {
                Some(index) => finder.find_in_windows(self.windows(index, &aligner, &inputs, best.segment)?, score),
                None => finder.find(segments.filter_map(as_scored_columns).collect()),
            })?;
            (hit, inputs[input].frame_pair)
        } else {
            let align = || best_input.align(&aligner, columns(&best_input, best.segment));
            let path = search.options.alignments.then(align).transpose()?;
            let best = builder.build_hsp(&best_input, path.as_ref().map_or(score, |path| path.score), path.as_ref());
            (Hit { best, ..Hit::default() }, best_input.frame_pair)
        };
        hit.length = best_input.lengths[1] as u32;
        if hit.ranking_score.unwrap_or(hit.best.score) == score { Ok((hit, frame_pair)) } else { Err(wrong_score()) }
    }

    /// The windows around the words in a segment, each after the index of its input. Ranking has found at least one.
    fn windows(
        &self,
        index: &WordIndex,
        aligner: &Aligner,
        inputs: &[AlignInput],
        segment: Segment,
    ) -> Result<Vec<(usize, WordWindow)>> {
        let mut windows = Vec::new();
        for words in
            words::find(self.search, index, segment, self.control)?.unwrap_or_default().chunk_by(|a, b| a.0 == b.0)
        {
            let input = words[0].0;
            windows.extend(words::windows(aligner, &inputs[input], words)?.into_iter().map(|window| (input, window)));
        }
        if windows.is_empty() { Err(Error::internal()) } else { Ok(windows) }
    }
}

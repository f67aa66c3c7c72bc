//! From a ranked hit to one with everything that was asked for.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use swoop_simd::AlignedBuffer;
use twox_hash::{XxHash3_64, XxHash3_128};

use super::query::Query;
use super::{FrameScore, PrelimHit, Search, words};
use crate::database::Segment;
use crate::engine::{Engine, Precision, ScanTask, ScoredSegment, SubjectList};
use crate::error::{Error, Result};
use crate::pair::{AlignInput, Aligner, HspFinder, PairScorer, ScoredRange, WordWindow};
use crate::results::Hit;
use crate::sequence::{Alphabet, Frame, FramePair, Sequence};
use crate::threads::{SearchControl, lock};
use crate::word::WordIndex;

/// A long subject's minus strand is made in pieces of at least this length, which bounds memory.
const PIECE: usize = 64 << 10;

/// Preparing a query this long for each part of its answer would take longer than the parts do.
const KEPT_FROM: usize = if cfg!(test) { 1 << 10 } else { 64 << 10 };

struct Prepared {
    query: Query,
    /// If words are required.
    index: Option<WordIndex>,
}

/// The last long DNA query that was prepared, by its hash.
#[derive(Clone, Default)]
pub struct Kept(Arc<Mutex<Option<Hashed>>>);
type Hashed = (u128, Arc<Prepared>);

struct Detail<'a> {
    search: &'a Search,
    engine: &'a dyn Engine,
    query: &'a Query,
    index: Option<&'a WordIndex>,
    control: &'a SearchControl,
}

impl Search {
    pub fn traceback(
        &self,
        engine: &dyn Engine,
        query: &Sequence,
        ranked: &[PrelimHit],
        control: &SearchControl,
    ) -> Result<Vec<Hit>> {
        if ranked.is_empty() {
            return Ok(Vec::new());
        }
        let prepared = self.prepare(query, ranked);
        let detail = Detail { search: self, engine, query: &prepared.query, index: prepared.index.as_ref(), control };
        // Records with the same sequence are mostly neighbours, and share the work.
        let leads = |index: usize| index == 0 || ranked[index].best != ranked[index - 1].best;
        let rescanned = detail.rescan(ranked)?;
        // Each leader's subject, and the pairing of its best alignment.
        let (mut hits, mut sources) = (vec![Hit::default(); ranked.len()], vec![None; ranked.len()]);
        (&mut hits, &mut sources, ranked).into_par_iter().enumerate().try_for_each(
            |(index, (hit, source, ranked))| {
                if leads(index) {
                    let subject = ranked.best.segment.subject;
                    let others = ranked.secondary.as_deref().or_else(|| rescanned.get(&subject).map(Vec::as_slice));
                    let (found, pairing) = detail.hit(&ranked.best, others.unwrap_or_default())?;
                    (*hit, *source) = (found, Some((subject, pairing)));
                }
                (hit.record, (hit.title, hit.blast_meta)) = (ranked.record, self.header(ranked.record)?);
                Ok::<_, Error>(())
            },
        )?;
        if self.options.row_scores {
            self.frames.pairs.iter().try_for_each(|&pairing| detail.add_row_scores(pairing, &sources, &mut hits))?;
        }
        for index in (0..hits.len()).filter(|&index| !leads(index)) {
            let Hit { record, title, blast_meta, .. } = std::mem::take(&mut hits[index]);
            hits[index] = Hit { record, title, blast_meta, ..hits[index - 1].clone() };
        }
        for (hit, ranked) in hits.iter_mut().zip(ranked) {
            hit.ranking_score = ranked.masked_score.map(|score| score as i32).or(hit.ranking_score);
        }
        Ok(hits)
    }

    fn prepare(&self, query: &Sequence, ranked: &[PrelimHit]) -> Arc<Prepared> {
        let make = || {
            let letters = ranked.iter().map(|hit| hit.best.segment.len()).sum();
            let index = self.options.require_word.map(|_| words::index(self, &words::strands(self, query), letters));
            Arc::new(Prepared { query: self.frames.query(query, &self.frames.for_traceback), index })
        };
        if query.residues.len() < KEPT_FROM || self.alphabet != Alphabet::Dna {
            return make();
        }
        let cases = XxHash3_64::oneshot(bytemuck::cast_slice(&query.lowercase));
        let hash = XxHash3_128::oneshot_with_seed(cases, &query.residues);
        let kept = lock(&self.kept.0).clone().filter(|(own, _)| *own == hash);
        let entry = kept.unwrap_or_else(|| (hash, make()));
        lock(&self.kept.0).insert(entry).1.clone()
    }

    /// `None` if either frame is empty.
    pub(super) fn matchup<'a>(
        &'a self,
        query: &'a Query,
        frame_pair: FramePair,
        subject: u32,
    ) -> Result<Option<AlignInput<'a>>> {
        let letters = self.bank(frame_pair.subject).residues(subject)?;
        let (view, lengths) = (query.view(frame_pair.query), [query.length, self.database.length(subject)]);
        let view = view.filter(|_| !letters.is_empty());
        Ok(view.map(|view| AlignInput {
            frame_pair,
            profile: view.table.as_slice(),
            query: &view.letters,
            subject: letters,
            lengths,
        }))
    }

    /// By subject, the spots in any pairing that reach a floor. That depends on the table's rows and the subjects' frames.
    pub(super) fn spots(
        &self,
        engine: &dyn Engine,
        query: &Query,
        mut subjects: Vec<u32>,
        floor: impl Fn(usize, &[Segment]) -> u32,
        control: &SearchControl,
    ) -> Result<HashMap<u32, Vec<FrameScore>>> {
        let mut spots = HashMap::<u32, Vec<FrameScore>>::new();
        subjects.sort_unstable();
        subjects.dedup();
        for &frame_pair in &self.frames.pairs {
            let work = self.work(frame_pair.subject, control);
            let pieces = Vec::from_iter(
                subjects.iter().map(|&subject| work.sequences.whole_segment(subject)).filter(|piece| !piece.is_empty()),
            );
            let Some(query) = query.scanned(frame_pair).filter(|_| !pieces.is_empty()) else { continue };
            let min_score = floor(query.len(), &pieces);
            let task = ScanTask { query, subjects: SubjectList::List(pieces), min_score, precision: Precision::Exact };
            for ScoredSegment { segment, score } in engine.scan(work, &[task])?.into_iter().flatten() {
                spots.entry(segment.subject).or_default().push(FrameScore { score, frame_pair, segment });
            }
        }
        Ok(spots)
    }
}

impl Detail<'_> {
    fn matchup(&self, pairing: FramePair, subject: u32) -> Result<Option<AlignInput<'_>>> {
        self.search.matchup(self.query, pairing, subject)
    }

    /// By subject, the spots that may hold further alignments, for the hits that do not bring them.
    fn rescan(&self, ranked: &[PrelimHit]) -> Result<HashMap<u32, Vec<FrameScore>>> {
        let search = self.search;
        let is_all = |&FrameScore { frame_pair, segment, .. }: &FrameScore| {
            search.frames.pairs.len() == 1 && segment == search.bank(frame_pair.subject).whole_segment(segment.subject)
        };
        let needs_spots = search.options.needs_secondary_hsps() && self.index.is_none();
        let lacking = ranked.iter().filter(|hit| needs_spots && hit.secondary.is_none() && !is_all(&hit.best));
        let floor = |rows, pieces: &[Segment]| {
            search.hsp_builder().secondary_min_score(rows, pieces.iter().map(|piece| piece.len()))
        };
        search.spots(
            self.engine,
            self.query,
            lacking.map(|hit| hit.best.segment.subject).collect(),
            floor,
            self.control,
        )
    }

    /// Also gives the pairing of the hit's best alignment.
    fn hit(&self, best: &FrameScore, others: &[FrameScore]) -> Result<(Hit, FramePair)> {
        let (search, subject, score) = (self.search, best.segment.subject, best.score as i32);
        let (aligner, tracer) = (search.aligner(self.engine, self.control), search.hsp_builder());
        let unfounded = || {
            Error::unavailable(format!("no alignment has the score {score} that the engine gave; run `swoop doctor`"))
        };
        let columns =
            |matchup: &AlignInput, piece: Segment| matchup.flip_if_reverse(piece.start as usize..piece.end as usize);
        let own = self.matchup(best.frame_pair, subject)?.ok_or_else(unfounded)?;

        let (mut hit, pairing) = if (search.options.needs_secondary_hsps() || self.index.is_some()) && score > 0 {
            let matchups = search.frames.pairs.iter().filter_map(|&pairing| self.matchup(pairing, subject).transpose());
            let matchups: Vec<_> = matchups.collect::<Result<_>>()?;
            let stretch = |&FrameScore { score, frame_pair, segment }: &FrameScore| {
                let input = matchups.iter().position(|matchup| matchup.frame_pair == frame_pair)?;
                Some(ScoredRange { input, columns: columns(&matchups[input], segment), score: score as i32 })
            };
            // A spot in front of the best has failed the E-value cut, in a frame of another length.
            let spots = others.iter().filter(|other| other.order() > best.order()).chain([best]);
            let (hit, matchup) = tracer.build_hit(&aligner, &matchups, |several: HspFinder| match self.index {
                Some(index) => several.find_in_windows(self.windows(index, &aligner, &matchups, best.segment)?, score),
                None => several.find(spots.filter_map(stretch).collect()),
            })?;
            (hit, matchups[matchup].frame_pair)
        } else {
            let path =
                search.options.alignments.then(|| own.align(&aligner, columns(&own, best.segment))).transpose()?;
            let best = tracer.build_hsp(&own, path.as_ref().map_or(score, |path| path.score), path.as_ref());
            (Hit { best, ..Hit::default() }, own.frame_pair)
        };
        hit.length = own.lengths[1] as u32;
        if hit.ranking_score.unwrap_or(hit.best.score) == score { Ok((hit, pairing)) } else { Err(unfounded()) }
    }

    /// Each with its matchup. There is at least one.
    fn windows(
        &self,
        index: &WordIndex,
        aligner: &Aligner,
        matchups: &[AlignInput],
        piece: Segment,
    ) -> Result<Vec<(usize, WordWindow)>> {
        let (words, mut windows) =
            (words::find(self.search, index, piece, self.control)?.unwrap_or_default(), Vec::new());
        for words in words.chunk_by(|a, b| a.0 == b.0) {
            let number = words[0].0;
            windows
                .extend(words::windows(aligner, &matchups[number], words)?.into_iter().map(|window| (number, window)));
        }
        if windows.is_empty() { Err(Error::internal()) } else { Ok(windows) }
    }

    /// For the hits whose best alignment has this pairing.
    fn add_row_scores(&self, pairing: FramePair, sources: &[Option<(u32, FramePair)>], hits: &mut [Hit]) -> Result<()> {
        let own =
            |(source, hit): (&Option<(u32, FramePair)>, _)| Some((source.filter(|source| source.1 == pairing)?.0, hit));
        let (subjects, hits): (Vec<u32>, Vec<&mut Hit>) = sources.iter().zip(hits).filter_map(own).unzip();
        let rows = match self.query.view(pairing.query) {
            // No bank holds that strand, and the query's other strand has other rows.
            Some(_) if pairing.subject == Frame::REVERSE => {
                subjects.par_iter().map(|&subject| self.minus_row_scores(pairing, subject)).collect()
            }
            Some(view) => self.engine.row_scores(
                self.search.work(pairing.subject, self.control),
                view.table.as_slice(),
                &subjects,
            ),
            None => Ok(Vec::new()),
        };
        hits.into_iter().zip(rows?).for_each(|(hit, rows)| hit.row_scores = rows);
        Ok(())
    }

    fn minus_row_scores(&self, pairing: FramePair, subject: u32) -> Result<Vec<u32>> {
        let (matchup, gaps) = (self.matchup(pairing, subject)?.ok_or_else(Error::internal)?, self.search.scheme.gaps);
        let (scorer, scratch) =
            (PairScorer { level: self.engine.level(), gaps, control: self.control }, &mut AlignedBuffer::default());
        let (reach, mut best) = (matchup.profile.max_span(gaps), vec![0; matchup.profile.len()]);
        let whole = self.search.bank(pairing.subject).whole_segment(subject);
        for Segment { start, end, .. } in whole.split(reach, PIECE.max(8 * reach.unwrap_or(0))) {
            let rows = scorer.row_scores(matchup.profile, &matchup.letters(start as usize..end as usize), scratch)?;
            best.iter_mut().zip(rows).for_each(|(best, row)| *best = row.max(*best));
        }
        Ok(best)
    }
}

//! From queries to the parts of their answer: a pass and a few megabytes at a time, and only as fast as they are taken.

use std::ops::Range;
use std::sync::{Arc, mpsc};

use rayon::prelude::*;

use super::mirror::SymmetryCache;
use super::sieve::Sieve;
use super::{FrameScore, PrelimHit, Search};
use crate::engine::{Engine, GpuCapacity};
use crate::error::{Error, Result};
use crate::results::{CHUNK_BYTES, Hit, ResultChunk, ResultSink};
use crate::sequence::Sequence;
use crate::threads::SearchControl;

/// The most views that share one pass over a bank, and the most hits that they may hold.
const PASS_VIEWS: usize = 32;
const PASS_HITS: usize = 1 << 20;
/// Short queries fill a pass with more views, up to this many letters.
const SHORT_VIEWS: usize = 256;
const PASS_LETTERS: usize = 4096;
/// Words are sought for many more at once, as a subject is looked through once for all of them.
const WORD_VIEWS: usize = 8192;
const WORD_LETTERS: usize = 1 << 20;
/// The most alignments that a hit is reckoned to have when parts are sized.
const USUAL_HSPS: usize = 16;
/// Queries with few hits are detailed together, up to this many hits, so that every thread has some.
const DETAILED_AT_ONCE: usize = 512;

/// The end of a warning.
pub const TIED: &str =
    "has more hits with the score of its last than --top keeps; those that come first in the database are reported";

/// How a search, or its scout, gets its two steps done: here, in a server's lanes, or on workers.
#[derive(Clone, Copy)]
pub struct Executor<'a> {
    pub rank: &'a Rank<'a>,
    pub traceback: &'a Detail<'a>,
    /// If the engine is in this process.
    pub local: Option<LocalEngine<'a>>,
}

#[derive(Clone, Copy)]
pub struct LocalEngine<'a> {
    pub subjects: &'a Range<u32>,
    /// From [`Search::cards`].
    pub gpus: Option<GpuCapacity>,
    /// Lends the engine for a while.
    pub with_engine: &'a WithEngine<'a>,
}

/// A pass that has been ranked.
struct Passed {
    numbers: Range<usize>,
    /// Its queries, if rounds have made profiles of them.
    profiled: Option<Vec<Sequence>>,
    rankings: PrelimResults,
}

/// Each query's hits.
pub type PrelimResults = Vec<Vec<PrelimHit>>;
/// A query, and the hits of one part.
type Undetailed<'a> = (&'a Sequence, &'a [PrelimHit]);
type Rank<'a> = dyn Fn(&Arc<Search>, &[Sequence]) -> Result<PrelimResults> + Sync + 'a;
type Detail<'a> = dyn Fn(&Search, &[Undetailed]) -> Result<Vec<Vec<Hit>>> + Sync + 'a;
pub type WithEngine<'a> =
    dyn Fn(&mut (dyn FnMut(&dyn Engine) -> Result<PrelimResults> + Send)) -> Result<PrelimResults> + Sync + 'a;

impl Search {
    /// How many queries may share a pass.
    pub fn pass_size(&self, cards: Option<GpuCapacity>) -> usize {
        self.queries_for(PASS_VIEWS * cards.map_or(1, |cards| cards.count))
    }

    /// How many of these, from the first, share the next pass.
    fn next_pass(&self, queries: &[Sequence], cards: Option<GpuCapacity>) -> usize {
        let (views, most) =
            if self.options.require_word.is_some() { (WORD_VIEWS, WORD_LETTERS) } else { (SHORT_VIEWS, PASS_LETTERS) };
        let mut letters = 0;
        let fits = |query: &&Sequence| {
            letters += query.residues.len();
            letters <= most
        };
        let short = queries.iter().take(self.queries_for(views)).take_while(fits).count();
        short.max(if self.options.require_word.is_some() { 1 } else { self.pass_size(cards) }).min(queries.len())
    }

    fn queries_for(&self, views: usize) -> usize {
        let pairings = self.frames.pairs.len();
        let hits = self.scout.as_ref().map_or(0, |scout| scout.search.max_hits()).max(self.max_hits());
        (PASS_HITS / hits / pairings).min(views * self.frames.banks() / pairings).max(1)
    }

    /// About the memory that an answer takes while it is made, beyond the queries themselves and what engines need.
    pub fn result_bytes(&self, queries: &[Sequence]) -> usize {
        let hits = self.scout.as_ref().map_or(0, |scout| scout.search.max_hits()).max(self.max_hits());
        let (pass, longest) = (self.next_pass(queries, None), queries.iter().map(|query| query.residues.len()).max());
        let rows = longest.unwrap_or(0) * self.frames.pairs.len();
        // A profile has a row of scores for each position, in several layouts.
        let is_profiled = self.scout.is_some() || queries.iter().any(|query| query.pssm.is_some());
        let tables = (rows * pass)
            .min(queries.iter().map(|query| query.residues.len()).sum::<usize>() * self.frames.pairs.len());
        // One part is being detailed, one waits, and one is being sent in another form.
        let parts =
            queries.len().saturating_mul(hits).saturating_mul(1000 + 8 * longest.unwrap_or(0)).min(4 * CHUNK_BYTES);
        let filter = self.filter.as_ref().map_or(0, |filter| {
            self.database.summary().records as usize + 12 * filter.subjects(&self.all_subjects()).len()
        });
        2 * pass * hits * size_of::<PrelimHit>() + tables * if is_profiled { 256 } else { 8 } + parts + filter
    }

    /// About what a hit takes once it is detailed.
    fn bytes(&self, query: &Sequence, hit: &PrelimHit) -> usize {
        let alignments = usize::from(self.options.alignments) * self.options.max_hsps.get().min(USUAL_HSPS);
        let (whole, subject) = (query.residues.len(), self.database.length(hit.best.segment.subject));
        let rows = 4 * (whole * usize::from(self.options.row_scores) + whole.min(subject) * alignments);
        size_of::<Hit>() + rows + self.database.title_length(hit.record)
    }

    /// Cuts a query's hits into those of each part. There is at least one part.
    pub(super) fn split<'a>(&self, query: &Sequence, mut ranked: &'a [PrelimHit]) -> Vec<&'a [PrelimHit]> {
        let mut parts = Vec::new();
        while parts.is_empty() || !ranked.is_empty() {
            let mut bytes = 0;
            let fits = |hit: &&PrelimHit| {
                let before = bytes;
                bytes += self.bytes(query, hit);
                before < CHUNK_BYTES
            };
            let (part, rest) = ranked.split_at(ranked.iter().take_while(fits).count());
            parts.push(part);
            ranked = rest;
        }
        parts
    }

    /// How many of these parts, from the first, are detailed together.
    fn next_detailed(&self, parts: &[Undetailed]) -> usize {
        let (mut hits, mut bytes) = (0, 0);
        let fits = |(query, ranked): &&Undetailed| {
            hits += ranked.len();
            bytes += ranked.iter().take(DETAILED_AT_ONCE).map(|hit| self.bytes(query, hit)).sum::<usize>();
            hits <= DETAILED_AT_ONCE && bytes <= CHUNK_BYTES
        };
        parts.iter().take_while(fits).count().max(1)
    }

    pub fn traceback_all(
        &self,
        engine: &dyn Engine,
        parts: &[Undetailed],
        control: &SearchControl,
    ) -> Result<Vec<Vec<Hit>>> {
        parts.par_iter().map(|(query, ranked)| self.traceback(engine, query, ranked, control)).collect()
    }

    /// The answer among some subjects for admitted queries. Calls for one scope may share a mirror.
    pub fn run(
        self: &Arc<Self>,
        engine: &dyn Engine,
        queries: &[Sequence],
        scope: Range<u32>,
        mirror: &mut Option<SymmetryCache>,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        control.add_total(self.cells_of_all_rounds(queries, scope.clone()));
        let rank = &|search: &Arc<Self>, pass: &[Sequence]| {
            let scope = if Arc::ptr_eq(search, self) { scope.clone() } else { search.all_subjects() };
            search.rank(engine, &Vec::from_iter(pass.iter().map(|query| (query, control))), scope)
        };
        let gpus = self.gpu_capacity(engine);
        let with_engine: &WithEngine =
            &|work| if gpus.is_some() { work(engine) } else { rayon::scope(|_| work(engine)) };
        let local = Some(LocalEngine { subjects: &scope, gpus, with_engine });
        let means = Executor { rank, traceback: &|search, parts| search.traceback_all(engine, parts, control), local };
        self.run_with(queries, means, mirror, control, sink)
    }

    pub fn run_with(
        self: &Arc<Self>,
        queries: &[Sequence],
        means: Executor,
        mirror: &mut Option<SymmetryCache>,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        let (mut warnings, mut selected, mut has_tied) = (self.warnings(queries), self.selected_space(), false);
        let report = |pass: Result<Passed>| {
            let Passed { numbers, profiled, rankings } = pass?;
            let mut ties =
                queries[numbers.clone()].iter().zip(&rankings).filter(|(query, hits)| self.cuts_a_tie(query, hits));
            if !has_tied && let Some((query, _)) = ties.next() {
                warnings.push(format!("query {:.80} {TIED}", query.id()));
                has_tied = true;
            }
            self.report(profiled.as_deref().unwrap_or(&queries[numbers.clone()]), &rankings, means, &mut |part| {
                self.database.check_unchanged()?;
                let (query, warnings) = (numbers.start + part.query, std::mem::take(&mut warnings));
                sink(ResultChunk { query, warnings, selected_space: selected.take(), ..part })
            })
        };
        let cards = means.local.and_then(|here| here.gpus);
        let mut passes = self.passes(queries, means, mirror, control);
        if cards.is_none() || self.next_pass(queries, cards) == queries.len() {
            return passes.try_for_each(report);
        }
        // The GPUs rank the next pass while the CPU details this one.
        std::thread::scope(|scope| {
            let (sender, ranked) = mpsc::sync_channel(0);
            let rank = move || {
                passes.try_for_each(|pass| {
                    let goes_on = pass.is_ok();
                    sender.send(pass).ok().filter(|()| goes_on)
                })
            };
            let ranker = std::thread::Builder::new().spawn_scoped(scope, rank)?;
            let result = ranked.into_iter().try_for_each(report).inspect_err(|_| control.cancel());
            ranker.join().map_err(|_| Error::internal()).and(result)
        })
    }

    /// Chance hits tie all the time, and which of those is kept does not matter.
    fn cuts_a_tie(&self, query: &Sequence, hits: &[PrelimHit]) -> bool {
        hits.iter().find(|hit| hit.is_tied).is_some_and(
            |PrelimHit { best: FrameScore { score, frame_pair, segment }, .. }| {
                let (rows, columns) = (
                    frame_pair.query.framed_length(query.residues.len()),
                    self.bank(frame_pair.subject).length(segment.subject),
                );
                self.statistics.is_none_or(|statistics| statistics.evalue(*score, rows, columns, self.space) <= 1.0)
            },
        )
    }

    /// Ranks each pass when it is asked for.
    fn passes<'a>(
        self: &'a Arc<Self>,
        queries: &'a [Sequence],
        means: Executor<'a>,
        mirror: &'a mut Option<SymmetryCache>,
        control: &'a SearchControl,
    ) -> impl Iterator<Item = Result<Passed>> + Send {
        let mut sieve = means.local.and_then(|here| Sieve::new(self, queries, here.subjects.clone(), mirror));
        let pass_from = move |first: usize| {
            let cards = means.local.and_then(|here| here.gpus);
            (first < queries.len()).then(|| first..first + self.next_pass(&queries[first..], cards))
        };
        std::iter::successors(pass_from(0), move |last| pass_from(last.end)).map(move |numbers| {
            control.check()?;
            let pass = &queries[numbers.clone()];
            let profiled =
                self.scout.as_ref().map(|scout| scout.last_round(&self.options, pass, means, control)).transpose()?;
            let rankings = match sieve.as_mut().filter(|sieve| sieve.concerns(numbers.clone())).zip(means.local) {
                Some((sieve, here)) => (here.with_engine)(&mut |engine| sieve.rank(engine, numbers.clone(), control))?,
                None => (means.rank)(self, profiled.as_deref().unwrap_or(pass))?,
            };
            Ok(Passed { numbers, profiled, rankings })
        })
    }

    /// The parts of one pass.
    fn report(&self, pass: &[Sequence], rankings: &PrelimResults, means: Executor, sink: ResultSink) -> Result<()> {
        let splits = Vec::from_iter(pass.iter().zip(rankings).map(|(query, ranked)| self.split(query, ranked)));
        let parts = pass.iter().zip(&splits).flat_map(|(query, parts)| parts.iter().map(move |&part| (query, part)));
        let (parts, mut detailed) = (Vec::from_iter(parts), Vec::new().into_iter());
        let mut undetailed = &parts[..];
        for (index, (query, (ranked, parts))) in pass.iter().zip(rankings.iter().zip(&splits)).enumerate() {
            let mut pssm =
                self.options.write_pssm.then(|| self.frames.for_traceback.format_pssm(query, self.statistics));
            // A split hit may fall behind later ones, so each waits until it outranks the rest.
            let (mut waiting, mut done) = (Vec::new(), 0);
            for part in parts {
                if detailed.len() == 0 {
                    let (next, later) = undetailed.split_at(self.next_detailed(undetailed));
                    (detailed, undetailed) = ((means.traceback)(self, next)?.into_iter(), later);
                }
                let mut hits = detailed.next().unwrap_or_default();
                if self.options.split_drop.is_some() {
                    hits.append(&mut waiting);
                    hits.sort_unstable_by_key(Hit::output_key);
                }
                done += part.len();
                let (next, is_last) = (ranked.get(done).map(PrelimHit::output_key), done == ranked.len());
                waiting = hits.split_off(hits.partition_point(|hit| next.is_none_or(|next| hit.output_key() < next)));
                let pssm = pssm.take().unwrap_or_default();
                sink(ResultChunk {
                    query: index,
                    hits,
                    total_hits: ranked.len(),
                    is_last,
                    pssm,
                    ..ResultChunk::default()
                })?;
            }
        }
        Ok(())
    }
}

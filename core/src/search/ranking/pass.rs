//! A pass: one group of queries is ranked against the database. Its queries share the cost of reading the subjects.
//!
//! 1. *The pilot.* Close homologues have about the query's length, so each query first screens the subjects nearest
//!    to it in length, in a range that widens step by step. That brings its cutoff near the final one early.
//! 2. *The other subjects.* All queries screen them together, a range at a time, from the longest to the shortest.
//! 3. *The candidates.* They are rescreened, and then rescored in falling order of bound: a few at a time along the
//!    way, to raise the cutoff, and at the end all that still reach it.
//!
//! This file makes the steps. `serial` schedules them for the CPU, and `pipelined` for GPUs.

mod pipelined;
mod serial;

use std::ops::Range;

use super::hit_list::{HitList, HitListThreshold};
use super::{PriorScores, RankedHits};
use crate::database::RANGE_ALIGNMENT;
use crate::engine::{Engine, GpuCapacity, ScoredSegment};
use crate::error::Result;
use crate::search::Search;
use crate::search::screen::{self, Candidates, ScanRequest, ScreenCounts, Screener};
use crate::sequence::{FramePair, Query};
use crate::threads::SearchControl;

/// The pilot covers about one part in this many of the residues, and cutoffs are raised after each further such part.
const PILOT_DIVISOR: usize = 32;
/// The most scores that one step may give.
const MAX_PAIRS: usize = 1 << 20;
/// With this many candidates for one frame pair, or 32 times as many in all for each GPU, they are rescored at once.
const MAX_CANDIDATES: usize = 64 << 10;

/// Ranks the queries against a range of subjects. `control` is cancelled once all the queries' own controls are.
pub fn run<'p>(
    search: &Search,
    engine: &dyn Engine,
    queries: &[(&Query, &SearchControl)],
    control: &SearchControl,
    scope: Range<u32>,
    prior: &dyn Fn(usize) -> PriorScores<'p>,
) -> Result<Vec<RankedHits>> {
    let prepared = Vec::from_iter(queries.iter().map(|(query, _)| search.prepare(query, &search.frames.for_ranking)));
    let mut profiles = Vec::new();
    for (index, query) in prepared.iter().enumerate() {
        profiles.extend(search.frames.pairs.iter().filter_map(|&pair| Some((index, pair, query.scan_profile(pair)?))));
    }
    let gpus = engine.gpu_capacity();
    let rows = profiles.iter().map(|(_, _, profile)| profile.len()).sum();
    let bundles_pay = engine.supports_bundles() && bundles_pay(search, gpus, &scope, rows);
    let uses_bundles = |query: usize| bundles_pay && prior(query).shortlist.is_none();
    let partitions = (0..queries.len()).any(uses_bundles).then(|| search.partitions(&scope));
    let bundle_profiles =
        Vec::from_iter(profiles.iter().map(|&(query, _, profile)| {
            uses_bundles(query).then(|| screen::bundle_profile(&search.database, profile))?
        }));

    let context = search.screen_context(engine, partitions.as_deref());
    let mut frame_pairs = Vec::new();
    for ((query, frame_pair, profile), bundle_profile) in profiles.into_iter().zip(&bundle_profiles) {
        let scan = search.scan_context(frame_pair.subject, control);
        let screener = Screener::new(context, scan, profile, bundle_profile.as_ref());
        let shortlist = prior(query).shortlist;
        let candidates = Candidates::new(screener, shortlist.unwrap_or_default().to_vec());
        frame_pairs.push(FramePairProgress {
            candidates,
            query,
            frame_pair,
            pilot: 0..0,
            has_shortlist: shortlist.is_some(),
        });
    }
    let hit_list = |(index, query)| HitList::new(search, query, prior(index).cutoff.unwrap_or(0));
    let hit_lists = prepared.iter().enumerate().map(hit_list).collect();
    // A shard may hold no homologue of a query, so a pilot with no cutoff to start from looks at the whole database.
    let pilot_scope = if prior(0).cutoff.is_none() { search.all_subjects() } else { scope.clone() };
    let query_controls = queries.iter().map(|&(_, control)| control).collect();
    let mut pass = Pass { search, engine, control, scope, frame_pairs, hit_lists, query_controls };
    match gpus {
        Some(gpus) => pass.run_pipelined(gpus, pilot_scope)?,
        None => pass.run_serial(pilot_scope)?,
    }
    for pair in &pass.frame_pairs {
        let ScreenCounts { seen, screened, rescreened, rescored } = pair.candidates.screener.counts;
        tracing::debug!(length = pair.rows(), visited = seen, screened, rescreened, rescored, "ranked");
    }
    Ok(pass.hit_lists.into_iter().map(|hit_list| hit_list.finish(&pass.scope)).collect())
}

/// Whether a pass with so many query rows is faster through the database's bundles.
fn bundles_pay(search: &Search, gpus: Option<GpuCapacity>, scope: &Range<u32>, rows: usize) -> bool {
    let partitions_are_reused = search.filter.is_none() && *scope == search.all_subjects();
    let pays = match gpus {
        None => rows >= search.thresholds.bundle_rows_per_thread * rayon::current_num_threads(),
        // Queries differ in the partitions that they use. If those do not all stay on the GPUs, each pass would upload
        // more than the database.
        Some(gpus) if partitions_are_reused => 3 * bytes_on_gpus(search) <= gpus.cache_bytes,
        Some(_) => rows >= search.thresholds.streamed_bundle_rows,
    };
    pays && !search.options.no_screen && search.database.bundles().is_some()
}

/// About the GPU memory that the subjects take in all frames, with each one's offset and padding.
fn bytes_on_gpus(search: &Search) -> usize {
    (search.columns(search.all_subjects()) as usize + 40 * search.all_subjects().len()) * search.frames.set_count()
}

/// The progress of one frame pair of one query through a pass.
struct FramePairProgress<'a> {
    candidates: Candidates<'a>,
    /// The query's index in the pass.
    query: usize,
    frame_pair: FramePair,
    /// The subjects that the pilot has screened.
    pilot: Range<u32>,
    /// Whether a batch screen has supplied all the candidates, so that there is nothing to screen.
    has_shortlist: bool,
}

impl FramePairProgress<'_> {
    fn rows(&self) -> usize {
        self.candidates.screener.profile.len()
    }
}

/// The requests of a pass that go to the engine together.
#[derive(Default)]
struct PassStep<'a> {
    /// Each request, after the index of its [`FramePairProgress`].
    requests: Vec<(usize, ScanRequest<'a>)>,
    /// The progress to report when the step is done, as a query's index and a number of cells.
    progress: Vec<(usize, u64)>,
    /// Whether the step screens new subjects. Otherwise it rescreens or rescores candidates.
    is_screen: bool,
}

impl PassStep<'_> {
    fn run(&self, engine: &dyn Engine) -> Result<Vec<Vec<ScoredSegment>>> {
        screen::run_requests(engine, self.requests.iter().map(|(_, request)| request))
    }
}

/// The state of one pass over the database.
struct Pass<'a> {
    search: &'a Search,
    engine: &'a dyn Engine,
    control: &'a SearchControl,
    /// The subjects whose hits are wanted.
    scope: Range<u32>,
    /// One for each frame pair of each query.
    frame_pairs: Vec<FramePairProgress<'a>>,
    /// These two have an entry for each query.
    hit_lists: Vec<HitList<'a>>,
    query_controls: Vec<&'a SearchControl>,
}

impl<'a> Pass<'a> {
    /// Whether the database has enough records to fill a hit list, without which no cutoff rises.
    fn can_fill(&self) -> bool {
        self.search.options.top.get() < self.search.database.summary().records as usize
    }

    fn residues(&self, subjects: Range<u32>) -> usize {
        self.search.columns(subjects) as usize
    }

    fn pilot_residues(&self) -> usize {
        self.residues(self.scope.clone()) / PILOT_DIVISOR
    }

    /// How many candidates of a frame pair are rescored at a time.
    fn rescore_count(&self) -> usize {
        self.search.options.top.get().clamp(RANGE_ALIGNMENT as usize, MAX_PAIRS)
    }

    /// Whether the candidates must be rescored now, to bound memory. `gpu_count` is 1 on the CPU.
    fn has_too_many_candidates(&self, gpu_count: usize) -> bool {
        let counts = self.frame_pairs.iter().map(|pair| pair.candidates.count());
        counts.clone().any(|count| count > MAX_CANDIDATES) || counts.sum::<usize>() > 32 * gpu_count * MAX_CANDIDATES
    }

    fn has_candidates(&self) -> bool {
        self.frame_pairs.iter().any(|pair| pair.candidates.count() > 0)
    }

    /// The query rows that are screened against each subject.
    fn screened_rows(&self) -> usize {
        self.frame_pairs.iter().filter(|pair| !pair.has_shortlist).map(FramePairProgress::rows).sum()
    }

    /// Places each pilot at the subjects of its query's length, or all pilots at one length.
    fn centre_pilots(&mut self, Range { start, end }: Range<u32>, common_length: Option<usize>) {
        for pair in &mut self.frame_pairs {
            let length = common_length.unwrap_or(pair.rows());
            let sequences = pair.candidates.screener.scan_context.sequences;
            let centre = sequences.first_where(|subject| sequences.length(subject) >= length);
            let centre = (centre / RANGE_ALIGNMENT * RANGE_ALIGNMENT).clamp(start, end);
            pair.pilot = centre..centre;
        }
    }

    /// The step that widens each pilot on both sides, by as many subjects as `width` gives for its present range.
    /// Gives `None` if no pilot grows.
    fn widen_pilots(&mut self, scope: Range<u32>, width: impl Fn(Range<u32>) -> u32) -> Option<PassStep<'a>> {
        let widen = |pair: &mut FramePairProgress| {
            let old = pair.pilot.clone();
            let width = if pair.has_shortlist { 0 } else { width(old.clone()) };
            pair.pilot = old.start.saturating_sub(width).max(scope.start)..old.end.saturating_add(width).min(scope.end);
            [pair.pilot.start..old.start, old.end..pair.pilot.end]
        };
        let added = Vec::from_iter(self.frame_pairs.iter_mut().map(widen));
        (!added.iter().flatten().all(Range::is_empty)).then(|| self.screen_step(added))
    }

    /// How many subjects just before `end` have at most so many residues in all.
    fn subjects_before(&self, end: u32, residues: usize) -> usize {
        (end - self.search.database.first_where(|start| start >= end || self.residues(start..end) <= residues)) as usize
    }

    /// The start of a range of about so many subjects that ends at `end`.
    fn range_start(&self, end: u32, subjects: usize) -> u32 {
        let start = end.saturating_sub(subjects.clamp(1, u32::MAX as usize) as u32);
        (start / RANGE_ALIGNMENT * RANGE_ALIGNMENT).max(self.scope.start)
    }

    /// The step in which every query screens a range of subjects, except for those that its pilot has screened.
    fn screen_range(&mut self, range: Range<u32>) -> PassStep<'a> {
        let outside_pilot = |pair: &FramePairProgress| {
            let clamp = |subject: u32| subject.clamp(range.start, range.end);
            [range.start..clamp(pair.pilot.start), clamp(pair.pilot.end)..range.end]
        };
        self.screen_step(self.frame_pairs.iter().map(outside_pilot).collect())
    }

    /// `ranges` has two ranges of subjects for each frame pair.
    fn screen_step(&mut self, ranges: Vec<[Range<u32>; 2]>) -> PassStep<'a> {
        let mut step = PassStep { is_screen: true, ..PassStep::default() };
        for ((index, pair), ranges) in self.frame_pairs.iter_mut().enumerate().zip(ranges) {
            for range in ranges.into_iter().filter(|range| !range.is_empty()) {
                let in_scope = |subject: u32| subject.clamp(self.scope.start, self.scope.end);
                let residues = self.search.columns(in_scope(range.start)..in_scope(range.end));
                step.progress.push((pair.query, (pair.rows() as u64).saturating_mul(residues)));
                if !pair.has_shortlist {
                    let threshold = self.hit_lists[pair.query].threshold(pair.rows());
                    let requests = pair.candidates.screener.screen(range, &threshold);
                    step.requests.extend(requests.into_iter().map(|request| (index, request)));
                }
            }
        }
        self.without_cancelled(step)
    }

    /// The step with the requests that `plan` makes for the candidates of each frame pair whose index is selected.
    fn candidate_step<T: IntoIterator<Item = ScanRequest<'a>>>(
        &mut self,
        is_selected: impl Fn(usize) -> bool,
        plan: impl Fn(&mut Candidates<'a>, &HitListThreshold) -> T,
    ) -> PassStep<'a> {
        let mut step = PassStep::default();
        for (index, pair) in self.frame_pairs.iter_mut().enumerate().filter(|&(index, _)| is_selected(index)) {
            let threshold = self.hit_lists[pair.query].threshold(pair.rows());
            step.requests.extend(plan(&mut pair.candidates, &threshold).into_iter().map(|request| (index, request)));
        }
        self.without_cancelled(step)
    }

    fn without_cancelled(&self, mut step: PassStep<'a>) -> PassStep<'a> {
        step.requests.retain(|&(index, _)| self.query_controls[self.frame_pairs[index].query].check().is_ok());
        step
    }

    /// Takes the engine's results for a step: bounds become candidates, and exact scores go to the hit lists.
    fn absorb(&mut self, step: PassStep<'a>, results: Vec<Vec<ScoredSegment>>) {
        let all_residues = self.residues(self.scope.clone()) as f64;
        let can_fill = self.can_fill();
        for ((index, request), scores) in step.requests.iter().zip(results) {
            let pair = &mut self.frame_pairs[*index];
            let hit_list = &mut self.hit_lists[pair.query];
            let cutoff_can_rise = can_fill && request.task.min_score <= hit_list.cutoff();
            let seen = pair.candidates.screener.counts.seen.max(1) as f64;
            let growth = if cutoff_can_rise { (all_residues / seen).max(1.0) } else { 1.0 };
            let exact = pair.candidates.absorb(request, scores, growth);
            hit_list.add(&exact, pair.frame_pair, pair.rows());
        }
        step.progress.into_iter().for_each(|(query, cells)| self.query_controls[query].add_done(cells));
    }
}

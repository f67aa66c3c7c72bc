//! The one search plan, behind every transport: rank the subjects, then detail the hits that are kept.

mod answering;
mod checks;
mod detail;
mod errand;
mod filter;
mod gauge;
mod kin;
mod mirror;
mod pass;
mod pursuit;
mod query;
mod ranking;
mod reading;
mod rounds;
mod screener;
mod sieve;
mod unmask;
mod words;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub use answering::{Executor, LocalEngine, PrelimResults, TIED, WithEngine};
use filter::Filter;
pub use filter::SOME_TAXA;
pub use mirror::SymmetryCache;
use pass::Known;
pub use ranking::{FrameScore, PrelimHit, RankedHits, keep_best};
use reading::Reading;
pub use reading::{dna_reason, mask_in};
pub use rounds::MAX_ROUNDS;
use rounds::Scout;

use crate::database::{Database, Partitions, SequenceSet, TranslationCache};
use crate::engine::{Engine, GpuCapacity, ScanContext};
use crate::error::{Error, Result};
use crate::options::SearchOptions;
use crate::pair::{AlignMode, Aligner};
use crate::results::HspBuilder;
use crate::scoring::{KarlinStatistics, ScoreMatrix, ScoringScheme, SearchSpace};
use crate::sequence::{Alphabet, BlastMeta, Frame, Sequence};
use crate::threads::SearchControl;

/// Queries that could score this much are refused, which keeps every kernel inside 32 bits.
const MAX_SCORE: u64 = 1 << 30;

/// Options that have been checked against a database.
#[derive(Clone)]
pub struct Search {
    database: Arc<Database>,
    options: SearchOptions,
    /// Of the letters that are aligned.
    alphabet: Alphabet,
    scheme: ScoringScheme,
    frames: Reading,
    statistics: Option<KarlinStatistics>,
    space: SearchSpace,
    filter: Option<Arc<Filter>>,
    /// For all that the filter allows, once they are needed.
    shelves: OnceLock<Arc<Partitions>>,
    /// If it iterates.
    scout: Option<Scout>,
    kept: detail::Kept,
}

impl Search {
    pub fn new(database: Arc<Database>, options: SearchOptions, translations: &TranslationCache) -> Result<Self> {
        let scheme = ScoringScheme::new(&options.scoring.choice()?, reading::alphabet(database.alphabet(), &options)?)?;
        Self::with_scheme(scheme, database, options, translations)
    }

    fn with_scheme(
        scheme: ScoringScheme,
        database: Arc<Database>,
        options: SearchOptions,
        translations: &TranslationCache,
    ) -> Result<Self> {
        let (alphabet, summary) = (reading::alphabet(database.alphabet(), &options)?, database.summary());
        checks::options(&options, database.alphabet(), alphabet)?;
        checks::word(&options, alphabet, &scheme.matrix)?;
        let statistics = KarlinStatistics::for_evalue_threshold(&scheme, alphabet, options.evalue)?;
        let frames = Reading::new(&database, &options, &scheme.matrix, translations)?;
        let filter = Filter::new(&database, &options.lists)?.map(Arc::new);
        let all = SearchSpace { records: summary.records.into(), residues: summary.residues };
        let space = options.search_space(filter.as_ref().map_or(all, |filter| filter.space));
        let (shelves, scout, kept) = Default::default();
        let search =
            Self { database, options, alphabet, scheme, frames, statistics, space, filter, shelves, scout, kept };
        Ok(Self { scout: (search.options.iterations.get() > 1).then(|| Scout::new(&search)).transpose()?, ..search })
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.database
    }

    pub fn options(&self) -> &SearchOptions {
        &self.options
    }

    pub fn matrix(&self) -> &ScoreMatrix {
        &self.scheme.matrix
    }

    /// [`Sequence::conform`] to the alphabet that queries must have.
    pub fn normalize_query(&self, query: &mut Sequence) -> Result<()> {
        query.validate_and_normalize(self.options.query_alphabet(self.database.alphabet())).map_err(|error| match query
            .residues[..]
        {
            [] => error,
            _ => Error::input(format!("{error}: {}", dna_reason(&self.options))),
        })
    }

    /// Checks queries that conform.
    pub fn check_queries(&self, queries: &[Sequence]) -> Result<()> {
        queries.iter().try_for_each(|query| checks::query(&self.options, query))?;
        let is_too_long = |query: &&Sequence| {
            let views = |tailor| self.frames.query(query, tailor).views;
            query.residues.len() as u64 * i8::MAX as u64 >= MAX_SCORE
                && [&self.frames.for_ranking, &self.frames.for_traceback]
                    .into_iter()
                    .flat_map(views)
                    .any(|view| view.table.as_slice().max_score() >= MAX_SCORE)
        };
        match queries.iter().find(is_too_long) {
            Some(query) => Err(Error::limit(format!(
                "query {} is too long: it could score past the limit of {MAX_SCORE}",
                query.id()
            ))),
            None => Ok(()),
        }
    }

    pub fn warnings(&self, queries: &[Sequence]) -> Vec<String> {
        let unsuited = reading::warning(self.database.alphabet(), &self.options, queries);
        let nothing =
            (self.space.records == 0).then(|| "the lists of ids and taxa leave no record to search".to_owned());
        // DNA that is taken for a protein is biased too.
        let others = unsuited.is_none().then(|| checks::warnings(self, queries)).into_iter().flatten();
        let unmatched = self.filter.iter().flat_map(|filter| filter.warnings.clone());
        unsuited.into_iter().chain(unmatched).chain(nothing).chain(others).collect()
    }

    /// What the lists of ids and taxa leave, if there are any.
    pub fn selected_space(&self) -> Option<SearchSpace> {
        self.filter.as_ref().map(|filter| filter.space)
    }

    pub fn all_subjects(&self) -> Range<u32> {
        0..self.database.subject_count()
    }

    /// The cells of the queries' matrices with some subjects.
    pub fn cells(&self, queries: &[Sequence], scope: Range<u32>) -> u64 {
        let rows =
            |length: usize| self.frames.pairs.iter().map(move |pairing| pairing.query.framed_length(length) as u64);
        queries.iter().flat_map(|query| rows(query.residues.len())).sum::<u64>().saturating_mul(self.columns(scope))
    }

    /// At most. Only the last round keeps to the scope.
    pub fn cells_of_all_rounds(&self, queries: &[Sequence], scope: Range<u32>) -> u64 {
        let earlier =
            self.cells(queries, self.all_subjects()).saturating_mul((self.options.iterations.get() - 1).into());
        earlier.saturating_add(self.cells(queries, scope))
    }

    /// About the letters of some subjects in one bank, without translating them. Adjacent ranges add up.
    fn columns(&self, subjects: Range<u32>) -> u64 {
        let before = |subject: u32| (self.database.total_length(0..subject) / self.frames.stride()) as u64;
        before(subjects.end) - before(subjects.start)
    }

    /// Whether a spot that another process has found lies in this database.
    pub fn contains(&self, FrameScore { frame_pair, segment, .. }: &FrameScore) -> bool {
        self.frames.pairs.contains(frame_pair)
            && segment.subject < self.database.subject_count()
            && segment.start < segment.end
            && segment.end as usize <= frame_pair.subject.framed_length(self.database.length(segment.subject))
    }

    /// The most hits that a query can have.
    pub fn max_hits(&self) -> usize {
        self.options.top.get().min(self.database.summary().records as usize)
    }

    /// Whether the two rank alike, so that their queries may share a pass.
    pub fn ranks_like(&self, other: &Self) -> bool {
        let SearchOptions { row_scores, alignments, write_pssm, taxon_names, .. } = self.options;
        Arc::ptr_eq(&self.database, &other.database)
            && self.options
                == SearchOptions { row_scores, alignments, write_pssm, taxon_names, ..other.options.clone() }
    }

    /// Each admitted query's hits among some subjects, best first. Those of a cancelled query mean nothing.
    pub fn rank(
        &self,
        engine: &dyn Engine,
        queries: &[(&Sequence, &SearchControl)],
        scope: Range<u32>,
    ) -> Result<PrelimResults> {
        Ok(self.rank_from(engine, queries, scope, &[])?.into_iter().map(|standing| standing.hits).collect())
    }

    /// [`Self::rank`], given the cutoff that other subjects have set for each query, or none.
    pub fn rank_from(
        &self,
        engine: &dyn Engine,
        queries: &[(&Sequence, &SearchControl)],
        scope: Range<u32>,
        cutoffs: &[u32],
    ) -> Result<Vec<RankedHits>> {
        self.rank_knowing(engine, queries, scope, &|query| Known {
            cutoff: cutoffs.get(query).copied(),
            shortlist: None,
        })
    }

    fn rank_knowing<'k>(
        &self,
        engine: &dyn Engine,
        queries: &[(&Sequence, &SearchControl)],
        scope: Range<u32>,
        known: &(dyn Fn(usize) -> Known<'k> + Sync),
    ) -> Result<Vec<RankedHits>> {
        let rank = || {
            if self.options.require_word.is_some() {
                let control = &SearchControl::shared_by(queries.iter().map(|&(_, control)| control));
                let cutoff = &|query| known(query).cutoff.unwrap_or(0);
                return words::rank(self, self.aligner(engine, control), queries, scope, cutoff);
            }
            let mut standings = pass::run(self, engine, queries, scope, known)?;
            if self.options.soft_mask {
                unmask::run(self, engine, queries, &mut standings)?;
            }
            Ok(standings)
        };
        // On one of the pool's threads, no round has to wake another to begin or to end.
        if self.gpu_capacity(engine).is_some() { rank() } else { rayon::scope(|_| rank()) }
    }

    /// The GPUs that would rank. That must then not be done on a thread of a pool: it waits for others, which may need the pool.
    pub fn gpu_capacity(&self, engine: &dyn Engine) -> Option<GpuCapacity> {
        engine.gpu_capacity().filter(|_| self.may_use_gpus())
    }

    pub fn may_use_gpus(&self) -> bool {
        self.options.require_word.is_none()
    }

    /// Whether the subject has a record that may be reported.
    #[inline]
    fn allows(&self, subject: u32) -> bool {
        self.filter
            .as_ref()
            .is_none_or(|filter| self.database.records(subject).iter().any(|&record| filter.allows(record)))
    }

    fn shelves(&self, scope: &Range<u32>) -> Arc<Partitions> {
        let make = || Arc::new(Partitions::new(&self.database, scope.clone(), |subject| self.allows(subject)));
        match &self.filter {
            _ if *scope != self.all_subjects() => make(),
            Some(_) => self.shelves.get_or_init(make).clone(),
            None => self.database.partitions().clone(),
        }
    }

    /// The lowest score from `least` up that passes the E-value cut for any of these subjects' lengths.
    fn floor(&self, least: u32, rows: usize, lengths: impl Iterator<Item = usize>) -> u32 {
        let lowest = |(most, statistics): (f64, KarlinStatistics)| {
            statistics.min_score_for_evalue(least..MAX_SCORE as u32, most, rows, lengths, self.space)
        };
        self.options.evalue.zip(self.statistics).map_or(least, lowest).max(least)
    }

    /// Whether a score passes the E-value cut.
    fn is_significant(&self, score: u32, rows: usize, length: usize) -> bool {
        let passes =
            |(most, statistics): (f64, KarlinStatistics)| statistics.evalue(score, rows, length, self.space) <= most;
        self.options.evalue.zip(self.statistics).is_none_or(passes)
    }

    fn bank(&self, frame: Frame) -> SequenceSet<'_> {
        self.frames.bank(&self.database, frame)
    }

    fn work<'a>(&'a self, frame: Frame, control: &'a SearchControl) -> ScanContext<'a> {
        ScanContext { sequences: self.bank(frame), gaps: self.scheme.gaps, control }
    }

    fn aligner<'a>(&self, engine: &dyn Engine, control: &'a SearchControl) -> Aligner<'a> {
        Aligner {
            level: engine.level(),
            gaps: self.scheme.gaps,
            mode: AlignMode::Local,
            control,
            reports_progress: false,
        }
    }

    /// As a hit has them.
    fn header(&self, record: u32) -> Result<(String, Option<BlastMeta>)> {
        let (header, label) = (self.database.title(record)?, self.database.blast_meta(record));
        Ok(match (&self.filter, label) {
            (Some(filter), Some(label)) => {
                let (header, label) = filter.narrow(record, header, label);
                (header, Some(label))
            }
            (_, label) => (header.to_owned(), label),
        })
    }

    fn hsp_builder(&self) -> HspBuilder<'_> {
        let SearchOptions { min_score, evalue, max_hsps, split_drop, alignments: keeps_alignments, .. } = self.options;
        let (matrix, &Self { alphabet, statistics, space, .. }) = (&self.scheme.matrix, self);
        HspBuilder {
            matrix,
            alphabet,
            statistics,
            space,
            min_score,
            evalue,
            max_hsps: max_hsps.get(),
            split_drop,
            keeps_alignments,
        }
    }
}

#[cfg(test)]
mod tests;

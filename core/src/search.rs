//! A database search. The command line, the library, the server and the cluster all run this one.
//!
//! A [`Search`] is a set of options that has been checked against a database. It takes queries through two stages:
//! *ranking* chooses each query's hits by their scores, and *traceback* computes the alignments of those hits.
//!
//! | Module | Job |
//! |---|---|
//! | `run` | Divides the queries into passes, calls the two stages, and streams the results |
//! | `prepared` | Builds a query's profile for each strand or frame |
//! | `screen` | Asks the engine for upper bounds of scores, and then for the exact scores that matter |
//! | `ranking` | Takes the queries of one pass over the database, and keeps each one's best hits |
//! | `batch` | Screens similar queries together, ahead of their ranking |
//! | `traceback` | Computes the alignments of the hits that were kept |
//! | `iteration` | Runs the earlier rounds of a PSI-BLAST style search |

mod batch;
mod checks;
mod filter;
mod iteration;
mod prepared;
mod ranking;
mod run;
mod screen;
mod thresholds;
mod traceback;
mod warnings;
mod words;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub use batch::SymmetryCache;
use filter::RecordFilter;
use iteration::EarlierRoundSearch;
pub use iteration::{IteratedQuery, MAX_ROUNDS};
use prepared::FramePlan;
pub use prepared::{dna_reason, mask_in_frame};
pub use ranking::{FrameScore, PrelimHit, PrelimResults, RankedHits};
pub use run::{EngineTurnFn, InProcessEngine, SearchExecutor};
use screen::ScreenContext;
use thresholds::SizeThresholds;
use traceback::TracebackQueryCache;

use crate::database::{Database, SequenceSet, SubjectPartitions, TranslationCache};
use crate::engine::{Engine, GpuCapacity, ScanContext};
use crate::error::{Error, Result};
use crate::options::SearchOptions;
use crate::pair::{AlignMode, Aligner};
use crate::scoring::{DatabaseSize, KarlinStatistics, ScoreMatrix, ScoringScheme, Significance};
use crate::sequence::{Alphabet, Frame, Query};
use crate::threads::SearchControl;

/// Search options that have been checked against a database, with all that follows from them and from no query.
#[derive(Clone)]
pub struct Search {
    database: Arc<Database>,
    options: SearchOptions,
    /// The alphabet of the letters that are aligned, which is protein in a translated search.
    alphabet: Alphabet,
    scheme: ScoringScheme,
    frames: FramePlan,
    /// The E-values of the scoring scheme. Each prepared query starts with a copy.
    significance: Significance,
    /// `None` if every record may be reported.
    filter: Option<Arc<RecordFilter>>,
    /// The partitions of all the subjects that the filter allows. They are made on first use.
    filtered_partitions: OnceLock<Arc<SubjectPartitions>>,
    /// The search for the earlier rounds, if this search iterates.
    earlier_rounds: Option<EarlierRoundSearch>,
    query_cache: TracebackQueryCache,
    thresholds: SizeThresholds,
}

impl Search {
    pub fn new(database: Arc<Database>, options: SearchOptions, translations: &TranslationCache) -> Result<Self> {
        let choice = options.scoring.choice()?;
        let scheme = ScoringScheme::new(&choice, checks::aligned_alphabet(database.alphabet(), &options)?)?;
        Self::with_scheme(scheme, SizeThresholds::default(), database, options, translations)
    }

    /// Tests call this with schemes that no option can name, and with thresholds that suit small inputs.
    fn with_scheme(
        scheme: ScoringScheme,
        thresholds: SizeThresholds,
        database: Arc<Database>,
        options: SearchOptions,
        translations: &TranslationCache,
    ) -> Result<Self> {
        let alphabet = checks::aligned_alphabet(database.alphabet(), &options)?;
        checks::check_pssm_options(&options, database.alphabet(), alphabet)?;
        checks::check_word_option(&options, alphabet, &scheme.matrix)?;
        let statistics = KarlinStatistics::for_evalue_threshold(&scheme, alphabet, options.evalue)?;
        let frames = FramePlan::new(&database, &options, alphabet, &scheme.matrix, translations)?;
        let filter = RecordFilter::new(&database, &options.lists)?.map(Arc::new);
        let summary = database.summary();
        let whole_space = DatabaseSize { records: summary.records.into(), residues: summary.residues };
        let space = options.search_space(filter.as_ref().map_or(whole_space, |filter| filter.space));
        let mut search = Self {
            significance: Significance { statistics, space, max_evalue: options.evalue },
            database,
            options,
            alphabet,
            scheme,
            frames,
            filter,
            filtered_partitions: OnceLock::new(),
            earlier_rounds: None,
            query_cache: TracebackQueryCache::default(),
            thresholds,
        };
        if search.options.iterations.get() > 1 {
            search.earlier_rounds = Some(EarlierRoundSearch::new(&search)?);
        }
        Ok(search)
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

    /// The alphabet that queries must have.
    pub fn query_alphabet(&self) -> Alphabet {
        self.options.query_alphabet(self.database.alphabet())
    }

    /// Checks that a query is in the right alphabet, and rewrites its letters as that alphabet stores them.
    pub fn normalize_query(&self, query: &mut Query) -> Result<()> {
        query.validate_and_normalize(self.query_alphabet()).map_err(|error| match query.residues[..] {
            [] => error,
            _ => Error::input(format!("{error}: {}", dna_reason(&self.options))),
        })
    }

    /// The records and residues that the lists of ids and taxa leave, or `None` if there are no lists.
    pub fn selected_space(&self) -> Option<DatabaseSize> {
        self.filter.as_ref().map(|filter| filter.space)
    }

    pub fn all_subjects(&self) -> Range<u32> {
        0..self.database.subject_count()
    }

    /// The cells of the full matrices of these queries against these subjects. Progress is counted in cells.
    pub fn cells(&self, queries: &[Query], subjects: Range<u32>) -> u64 {
        let rows = |length: usize| self.frames.pairs.iter().map(move |pair| pair.query.framed_length(length) as u64);
        let rows: u64 = queries.iter().flat_map(|query| rows(query.residues.len())).sum();
        rows.saturating_mul(self.columns(subjects))
    }

    /// The most cells that all rounds can have. Every round but the last searches the whole database.
    pub fn cells_of_all_rounds(&self, queries: &[Query], subjects: Range<u32>) -> u64 {
        let earlier_rounds = self.options.iterations.get() - 1;
        let earlier = self.cells(queries, self.all_subjects()).saturating_mul(earlier_rounds.into());
        earlier.saturating_add(self.cells(queries, subjects))
    }

    /// About how many letters these subjects have in one frame, without translating them. Adjacent ranges add up.
    fn columns(&self, subjects: Range<u32>) -> u64 {
        let before = |subject: u32| (self.database.total_length(0..subject) / self.frames.stride()) as u64;
        before(subjects.end) - before(subjects.start)
    }

    /// Whether a score that another process has sent names frames and a segment that this search has.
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

    /// Whether two searches differ only in traceback, so that their queries may share a pass.
    pub fn ranks_like(&self, other: &Self) -> bool {
        let SearchOptions { row_scores, alignments, write_pssm, taxon_names, .. } = self.options;
        Arc::ptr_eq(&self.database, &other.database)
            && self.options
                == SearchOptions { row_scores, alignments, write_pssm, taxon_names, ..other.options.clone() }
    }

    /// The engine's GPUs, if ranking would run on them. Ranking must then stay off the threads of a rayon pool,
    /// because it waits for other work that may need the pool.
    pub fn gpu_capacity(&self, engine: &dyn Engine) -> Option<GpuCapacity> {
        engine.gpu_capacity().filter(|_| self.may_use_gpus())
    }

    /// A search that requires words always runs on the CPU.
    pub fn may_use_gpus(&self) -> bool {
        self.options.require_word.is_none()
    }

    /// Whether the subject has a record that may be reported.
    #[inline]
    fn allows(&self, subject: u32) -> bool {
        let records = || self.database.records(subject).iter();
        self.filter.as_ref().is_none_or(|filter| records().any(|&record| filter.allows(record)))
    }

    /// The allowed subjects of a range, divided into bundles and unbundled subjects.
    fn partitions(&self, subjects: &Range<u32>) -> Arc<SubjectPartitions> {
        let make =
            || Arc::new(SubjectPartitions::new(&self.database, subjects.clone(), |subject| self.allows(subject)));
        match &self.filter {
            _ if *subjects != self.all_subjects() => make(),
            Some(_) => self.filtered_partitions.get_or_init(make).clone(),
            None => self.database.partitions().clone(),
        }
    }

    /// The subjects as engines read them for this frame.
    fn sequences(&self, frame: Frame) -> SequenceSet<'_> {
        self.frames.sequences(&self.database, frame)
    }

    fn scan_context<'a>(&'a self, frame: Frame, control: &'a SearchControl) -> ScanContext<'a> {
        ScanContext { sequences: self.sequences(frame), gaps: self.scheme.gaps, control }
    }

    fn screen_context<'a>(
        &'a self,
        engine: &dyn Engine,
        partitions: Option<&'a SubjectPartitions>,
    ) -> ScreenContext<'a> {
        ScreenContext {
            database: &self.database,
            filter: self.filter.as_deref(),
            partitions,
            is_enabled: !self.options.no_screen,
            has_strip_widths: engine.gpu_capacity().is_none() && !self.options.no_screen,
        }
    }

    fn aligner<'a>(&self, engine: &dyn Engine, control: &'a SearchControl) -> Aligner<'a> {
        let gaps = self.scheme.gaps;
        Aligner { level: engine.level(), gaps, mode: AlignMode::Local, control, reports_progress: false }
    }
}

#[cfg(test)]
mod tests;

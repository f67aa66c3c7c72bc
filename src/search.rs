//! The one search plan, behind every transport: rank the subjects, then detail the hits that are kept.

mod detail;
mod engines;
mod filter;
mod options;
mod pass;
mod pursuit;
mod ranking;

use std::ops::Range;
use std::sync::Arc;

pub use engines::{Device, Engines};
use filter::Filter;
pub use options::{Options, Selection, Strands, Top};
pub use ranking::{Ranked, Standing};

use crate::control::Control;
use crate::database::Database;
use crate::engine::{Engine, Work};
use crate::error::{Error, Result};
use crate::hit::{Hit, PART_BYTES, Part, Sink};
use crate::scoring::{Scheme, Space, Statistics};
use crate::sequence::{Alphabet, Census, Sequence, Strand};

/// Queries that could score this much are refused, which keeps every kernel inside 32 bits.
const MAX_SCORE: u64 = 1 << 30;
/// The most query strands that share one pass over the database, and the most hits that they may hold.
const PASS_STRANDS: usize = 32;
const PASS_HITS: usize = 1 << 20;

/// Options that have been checked against a database.
pub struct Search {
    database: Arc<Database>,
    options: Options,
    scheme: Scheme,
    /// For the reverse complement of a query, if it differs.
    complemented: Option<Scheme>,
    statistics: Option<Statistics>,
    space: Space,
    filter: Option<Filter>,
}

impl Search {
    pub fn new(database: Arc<Database>, options: Options) -> Result<Self> {
        let (alphabet, summary) = (database.alphabet(), database.summary());
        if let Some(declared) = options.alphabet.filter(|&declared| declared != alphabet) {
            return Err(Error::usage(format!("the database holds {alphabet}, not {declared}")));
        }
        options.strands.of(alphabet)?;
        let scheme = Scheme::new(&options.scoring, alphabet)?;
        let complemented =
            (alphabet == Alphabet::Dna).then(|| Scheme { matrix: scheme.matrix.complemented(), gaps: scheme.gaps });
        let complemented = complemented.filter(|complemented| *complemented != scheme);
        let statistics = match (options.evalue, Statistics::new(&scheme, alphabet)) {
            (Some(cut), _) if cut.is_nan() || cut < 0.0 => {
                return Err(Error::usage("the E-value cut must be 0 or more"));
            }
            (Some(_), statistics) => Some(statistics?),
            (None, statistics) => statistics.ok(),
        };
        let filter = Filter::new(&database, &options.include, &options.exclude);
        let mut space = filter
            .as_ref()
            .map_or(Space { records: summary.records.into(), residues: summary.residues }, |filter| filter.space);
        space.residues = options.database_size.map_or(space.residues, u64::from);
        Ok(Self { database, options, scheme, complemented, statistics, space, filter })
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.database
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    fn strands(&self) -> &'static [Strand] {
        self.options.strands.of(self.database.alphabet()).unwrap_or_default()
    }

    /// Checks queries that conform to the database's alphabet.
    pub fn admit(&self, queries: &[Sequence]) -> Result<()> {
        match queries.iter().find(|query| self.scheme.potential(&query.residues) >= MAX_SCORE) {
            Some(query) => Err(Error::limit(format!(
                "query {} is too long: it could score past the limit of {MAX_SCORE}",
                query.id()
            ))),
            None => Ok(()),
        }
    }

    pub fn warnings(&self, queries: &[Sequence]) -> Vec<String> {
        let looks_like_dna = |query: &&Sequence| {
            let mut census = Census::default();
            census.add(&query.residues);
            query.residues.len() >= 8 && census.alphabet() == Alphabet::Dna
        };
        let unsure = self.database.alphabet() == Alphabet::Protein && self.options.alphabet.is_none();
        let dna = queries.iter().filter(|_| unsure).find(looks_like_dna);
        let dna = dna.map(|query| {
            format!("query {:.80} looks like DNA, but the database holds proteins; it is not translated", query.id())
        });
        let nothing =
            (self.space.records == 0).then(|| "the lists of ids and taxa leave no record to search".to_owned());
        dna.into_iter().chain(nothing).collect()
    }

    pub fn everything(&self) -> Range<u32> {
        0..self.database.subject_count()
    }

    /// The cells of the queries' matrices with some subjects.
    pub fn cells(&self, queries: &[Sequence], scope: Range<u32>) -> u64 {
        let rows: usize = queries.iter().map(|query| query.residues.len() * self.strands().len()).sum();
        (rows as u64).saturating_mul(self.database.run(scope).len() as u64)
    }

    /// The most hits that a query can have.
    pub fn most_hits(&self) -> usize {
        self.options.top.count().min(self.database.summary().records as usize)
    }

    /// Whether the two rank alike, so that their queries may share a pass.
    pub fn ranks_like(&self, other: &Self) -> bool {
        let (row_scores, alignments) = (self.options.row_scores, self.options.alignments);
        Arc::ptr_eq(&self.database, &other.database)
            && self.options == Options { row_scores, alignments, ..other.options.clone() }
    }

    /// How many queries may share a pass.
    pub fn pass_size(&self) -> usize {
        ((PASS_HITS / self.most_hits()).min(PASS_STRANDS) / self.strands().len()).max(1)
    }

    /// Each admitted query's hits among some subjects, best first. Those of a cancelled query mean nothing.
    pub fn rank(
        &self,
        engine: &dyn Engine,
        queries: &[(&[u8], &Control)],
        scope: Range<u32>,
    ) -> Result<Vec<Vec<Ranked>>> {
        Ok(self.rank_from(engine, queries, scope, &[])?.into_iter().map(|standing| standing.hits).collect())
    }

    /// [`Self::rank`], given the cutoff that other subjects have set for each query, or none.
    pub fn rank_from(
        &self,
        engine: &dyn Engine,
        queries: &[(&[u8], &Control)],
        scope: Range<u32>,
        cutoffs: &[u32],
    ) -> Result<Vec<Standing>> {
        // On one of the pool's threads, no round has to wake another to begin or to end.
        rayon::scope(|_| pass::run(self, engine, queries, scope, cutoffs))
    }

    /// Cuts a query's hits into those of each part. There is at least one part.
    fn split<'a>(&self, query: &[u8], mut ranked: &'a [Ranked]) -> Vec<&'a [Ranked]> {
        let each = size_of::<Hit>()
            + 4 * query.len() * (usize::from(self.options.row_scores) + usize::from(self.options.alignments));
        let mut parts = Vec::new();
        while parts.is_empty() || !ranked.is_empty() {
            let mut bytes = 0;
            let fits = |hit: &&Ranked| {
                let before = bytes;
                bytes += each + self.database.title(hit.record).len();
                before < PART_BYTES
            };
            let (part, rest) = ranked.split_at(ranked.iter().take_while(fits).count());
            parts.push(part);
            ranked = rest;
        }
        parts
    }

    /// The answer among some subjects for admitted queries.
    pub fn run(
        &self,
        engine: &dyn Engine,
        queries: &[Sequence],
        scope: Range<u32>,
        control: &Control,
        sink: Sink,
    ) -> Result<()> {
        control.expect(self.cells(queries, scope.clone()));
        let rank = |pass: &[Sequence]| {
            self.rank(engine, &Vec::from_iter(pass.iter().map(|query| (&query.residues[..], control))), scope.clone())
        };
        self.answer(queries, rank, |query, ranked| self.detail(engine, &query.residues, ranked, control), sink)
    }

    /// Ranks a pass at a time and details a part at a time, by whatever means, and only as fast as the sink takes them.
    pub fn answer(
        &self,
        queries: &[Sequence],
        rank: impl Fn(&[Sequence]) -> Result<Vec<Vec<Ranked>>>,
        detail: impl Fn(&Sequence, &[Ranked]) -> Result<Vec<Hit>>,
        sink: Sink,
    ) -> Result<()> {
        let (mut query, mut warnings) = (0, self.warnings(queries));
        for pass in queries.chunks(self.pass_size()) {
            for ranked in rank(pass)? {
                let parts = self.split(&queries[query].residues, &ranked);
                for (index, part) in parts.iter().enumerate() {
                    let (hits, last) = (detail(&queries[query], part)?, index + 1 == parts.len());
                    sink(Part { query, hits, total: ranked.len(), last, warnings: std::mem::take(&mut warnings) })?;
                }
                query += 1;
            }
        }
        Ok(())
    }

    /// On the minus strand the engine gets the query's reverse complement against the stored subject.
    fn work<'a>(&'a self, strand: Strand, control: &'a Control) -> Work<'a> {
        let scheme = self.complemented.as_ref().filter(|_| strand == Strand::Minus).unwrap_or(&self.scheme);
        Work { database: &self.database, scheme, control }
    }
}

#[cfg(test)]
mod tests;

//! The one search plan, behind every transport: rank the subjects, then detail the hits that are kept.

mod detail;
mod engines;
mod filter;
mod pass;
mod pursuit;
mod query;
mod ranking;
mod reading;

use std::ops::Range;
use std::sync::Arc;

pub use engines::{Device, Engines};
use filter::Filter;
pub use ranking::{Ranked, Spot, Standing};
use reading::Reading;
pub use reading::why_dna;

use crate::answer::{Hit, PART_BYTES, Part, Sink, Tracer};
use crate::database::{Bank, Database, Translations};
use crate::engine::{Engine, Work};
use crate::error::{Error, Result};
use crate::options::SearchOptions;
use crate::scoring::{Scheme, Space, Statistics};
use crate::sequence::{Alphabet, Frame, Sequence};
use crate::threads::Control;

/// Queries that could score this much are refused, which keeps every kernel inside 32 bits.
const MAX_SCORE: u64 = 1 << 30;
/// The most views that share one pass over a bank, and the most hits that they may hold.
const PASS_VIEWS: usize = 32;
const PASS_HITS: usize = 1 << 20;
/// The most alignments that a hit is reckoned to have when parts are sized.
const USUAL_HSPS: usize = 16;

/// Options that have been checked against a database.
pub struct Search {
    database: Arc<Database>,
    options: SearchOptions,
    /// Of the letters that are aligned.
    alphabet: Alphabet,
    scheme: Scheme,
    reading: Reading,
    statistics: Option<Statistics>,
    space: Space,
    filter: Option<Filter>,
}

impl Search {
    pub fn new(database: Arc<Database>, options: SearchOptions, translations: &Translations) -> Result<Self> {
        let scheme = Scheme::new(&options.scoring.choice()?, reading::alphabet(database.alphabet(), &options)?)?;
        Self::under(scheme, database, options, translations)
    }

    fn under(
        scheme: Scheme,
        database: Arc<Database>,
        options: SearchOptions,
        translations: &Translations,
    ) -> Result<Self> {
        let (alphabet, summary) = (reading::alphabet(database.alphabet(), &options)?, database.summary());
        let statistics = Statistics::for_cut(&scheme, alphabet, options.evalue)?;
        let reading = Reading::new(&database, &options, &scheme.matrix, translations)?;
        let filter = Filter::new(&database, &options.lists.include, &options.lists.exclude);
        let mut space = filter
            .as_ref()
            .map_or(Space { records: summary.records.into(), residues: summary.residues }, |filter| filter.space);
        // As in tblastn, a translated database counts as one frame.
        space.residues = (options.dbsize.map_or(space.residues, u64::from) / reading.stride() as u64).max(1);
        Ok(Self { database, options, alphabet, scheme, reading, statistics, space, filter })
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.database
    }

    pub fn options(&self) -> &SearchOptions {
        &self.options
    }

    /// [`Sequence::conform`] to the alphabet that queries must have.
    pub fn conform(&self, query: &mut Sequence) -> Result<()> {
        query.conform(self.options.query_alphabet(self.database.alphabet())).map_err(|error| match query.residues[..] {
            [] => error,
            _ => Error::input(format!("{error}: {}", why_dna(&self.options))),
        })
    }

    /// Checks queries that conform.
    pub fn admit(&self, queries: &[Sequence]) -> Result<()> {
        let is_too_long = |query: &&Sequence| {
            query.residues.len() as u64 * i8::MAX as u64 >= MAX_SCORE
                && self
                    .reading
                    .query(&query.residues)
                    .views
                    .iter()
                    .any(|view| view.table.rows().potential() >= MAX_SCORE)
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
        unsuited.into_iter().chain(nothing).collect()
    }

    pub fn everything(&self) -> Range<u32> {
        0..self.database.subject_count()
    }

    /// The cells of the queries' matrices with some subjects.
    pub fn cells(&self, queries: &[Sequence], scope: Range<u32>) -> u64 {
        let rows =
            |length: usize| self.reading.pairings.iter().map(move |pairing| pairing.query.letters(length) as u64);
        queries.iter().flat_map(|query| rows(query.residues.len())).sum::<u64>().saturating_mul(self.columns(scope))
    }

    /// About the letters of some subjects in one bank, without translating them. Adjacent ranges add up.
    fn columns(&self, subjects: Range<u32>) -> u64 {
        let before = |subject: u32| (self.database.run(0..subject).len() / self.reading.stride()) as u64;
        before(subjects.end) - before(subjects.start)
    }

    /// Whether a spot that another process has found lies in this database.
    pub fn has(&self, Spot { pairing, piece, .. }: &Spot) -> bool {
        self.reading.pairings.contains(pairing)
            && piece.subject < self.database.subject_count()
            && piece.start < piece.end
            && piece.end as usize <= pairing.subject.letters(self.database.residues(piece.subject).len())
    }

    /// The most hits that a query can have.
    pub fn most_hits(&self) -> usize {
        self.options.top.get().min(self.database.summary().records as usize)
    }

    /// Whether the two rank alike, so that their queries may share a pass.
    pub fn ranks_like(&self, other: &Self) -> bool {
        let (row_scores, alignments) = (self.options.row_scores, self.options.alignments);
        Arc::ptr_eq(&self.database, &other.database)
            && self.options == SearchOptions { row_scores, alignments, ..other.options.clone() }
    }

    /// How many queries may share a pass.
    pub fn pass_size(&self) -> usize {
        let pairings = self.reading.pairings.len();
        (PASS_HITS / self.most_hits() / pairings).min(PASS_VIEWS * self.reading.banks() / pairings).max(1)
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
        let alignments = usize::from(self.options.alignments) * self.options.max_hsps.get().min(USUAL_HSPS);
        let each = size_of::<Hit>() + 4 * query.len() * (usize::from(self.options.row_scores) + alignments);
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
                // A split hit may fall behind later ones, so each waits until it outranks the rest.
                let (mut waiting, mut done) = (Vec::new(), 0);
                for part in self.split(&queries[query].residues, &ranked) {
                    let mut hits = detail(&queries[query], part)?;
                    if self.options.split_drop.is_some() {
                        hits.append(&mut waiting);
                        hits.sort_unstable_by_key(Hit::order);
                    }
                    done += part.len();
                    let (next, last) = (ranked.get(done).map(Ranked::order), done == ranked.len());
                    waiting = hits.split_off(hits.partition_point(|hit| next.is_none_or(|next| hit.order() < next)));
                    sink(Part { query, hits, total: ranked.len(), last, warnings: std::mem::take(&mut warnings) })?;
                }
                query += 1;
            }
        }
        Ok(())
    }

    fn bank(&self, frame: Frame) -> Bank<'_> {
        self.reading.bank(&self.database, frame)
    }

    fn work<'a>(&'a self, frame: Frame, control: &'a Control) -> Work<'a> {
        Work { bank: self.bank(frame), gaps: self.scheme.gaps, control }
    }

    fn tracer(&self) -> Tracer<'_> {
        let SearchOptions { min_score, evalue, max_hsps, split_drop, alignments, .. } = self.options;
        let (matrix, &Self { alphabet, statistics, space, .. }) = (&self.scheme.matrix, self);
        Tracer {
            matrix,
            alphabet,
            statistics,
            space,
            min_score,
            evalue,
            max_hsps: max_hsps.get(),
            split_drop,
            alignments,
        }
    }
}

#[cfg(test)]
mod tests;

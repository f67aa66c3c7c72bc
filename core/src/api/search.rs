//! The public API's search, and the way to cancel one.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use swoop_simd::SimdLevel;

use super::sequence::input_warnings;
use super::{Database, Hit, SearchOptions, Sequence};
use crate::engine::Engine;
use crate::engine::cpu::CpuEngine;
use crate::error::{Error, Result};
use crate::results::{ResultChunk, ResultSink};
use crate::search::{Search, SymmetryCache};
use crate::sequence::Query;
use crate::threads::SearchControl;
use crate::warning::Warning;

/// Searches one database with one set of options. Several threads may search with it at once.
///
/// Give it many queries in one call where you can, since they share the work of reading the database.
#[derive(Clone)]
pub struct Searcher {
    search: Arc<Search>,
    cancel: CancelToken,
}

/// The hits of one query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct QueryResult {
    /// The query's index among those of the call.
    pub query: usize,
    /// The hits by falling score. Of equal scores, the earlier record comes first.
    pub hits: Vec<Hit>,
    /// What the user should know about the search. A call warns once of most things, with its first result or with the
    /// first query concerned, so a warning may be about another query, which it then names.
    pub warnings: Vec<Warning>,
}

impl Searcher {
    /// Checks the options against the database.
    pub fn new(database: &Database, options: &SearchOptions) -> Result<Self> {
        let search = Search::new(database.inner().clone(), options.to_inner()?, &database.translations)?;
        Ok(Self { search: Arc::new(search), cancel: CancelToken::new() })
    }

    /// Makes its searches stop once this token is cancelled.
    #[must_use]
    pub fn with_cancel(self, token: &CancelToken) -> Self {
        Self { cancel: token.clone(), ..self }
    }

    /// Gives a result for each query, in order.
    pub fn search(&self, queries: &[Sequence]) -> Result<Vec<QueryResult>> {
        let mut results = Vec::new();
        self.search_each(queries, |result| {
            results.push(result);
            Ok::<_, Error>(())
        })?;
        Ok(results)
    }

    /// Calls `on_result` for each query, in order and on this thread, so that the results need not all fit in memory.
    /// An error from it stops the search, and is returned.
    ///
    /// ```
    /// # use swoop_core::{DatabaseBuilder, SearchOptions, Searcher, Sequence};
    /// # let queries = [Sequence::new("q", "MKWVTFISLLFLFSSAYS")?];
    /// # let database = DatabaseBuilder::new().sequences(queries.clone()).build()?;
    /// use std::io::Write;
    ///
    /// let mut table = Vec::new();
    /// Searcher::new(&database, &SearchOptions::new())?.search_each(&queries, |result| {
    ///     for hit in result.hits {
    ///         writeln!(table, "{}\t{}\t{}", queries[result.query].id(), hit.id, hit.best.score)?;
    ///     }
    ///     Ok::<(), Box<dyn std::error::Error>>(())
    /// })?;
    /// assert_eq!(table, b"q\tq\t91\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn search_each<E: From<Error>>(
        &self,
        queries: &[Sequence],
        mut on_result: impl FnMut(QueryResult) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut warnings = input_warnings(queries, self.search.query_alphabet());
        let mut queries = Vec::from_iter(queries.iter().map(|query| Query::from(query.inner.clone())));
        queries.iter_mut().try_for_each(|query| self.search.normalize_query(query))?;
        let engine = || Ok(CpuEngine { level: SimdLevel::available()[0] });
        let control = SearchControl::shared_by([&self.cancel.0].into_iter());
        let mut hits = Vec::new();
        let mut callback_error = None;
        let sink = &mut |mut chunk: ResultChunk| {
            warnings.append(&mut chunk.warnings);
            warnings.extend(chunk.truncation_warning(&queries[chunk.query]));
            hits.extend(chunk.hits.into_iter().map(Hit::new));
            control.check()?;
            if chunk.is_last {
                let (hits, warnings) = (std::mem::take(&mut hits), std::mem::take(&mut warnings));
                callback_error = on_result(QueryResult { query: chunk.query, hits, warnings }).err();
            }
            if callback_error.is_some() { Err(Error::cancelled()) } else { Ok(()) }
        };
        let outcome = self.run(engine, &queries, self.search.all_subjects(), &mut None, &control, sink);
        callback_error.map_or_else(|| Ok(outcome?), Err)
    }
}

#[doc(hidden)]
impl Searcher {
    pub fn inner(&self) -> &Search {
        &self.search
    }

    /// All searches go through this. The `swoop` command calls it with its own engine and range of subjects. Opening
    /// GPUs takes time, so the engine is asked for only once the queries have been checked.
    pub fn run<E: Engine>(
        &self,
        engine: impl FnOnce() -> Result<E>,
        queries: &[Query],
        subjects: Range<u32>,
        symmetry: &mut Option<SymmetryCache>,
        control: &SearchControl,
        sink: ResultSink,
    ) -> Result<()> {
        self.search.check_queries(queries)?;
        self.search.run(&engine()?, queries, subjects, symmetry, control, sink)
    }
}

impl fmt::Debug for Searcher {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Searcher").field("options", self.search.options()).finish_non_exhaustive()
    }
}

/// Stops searches, from any thread. Clones share one state, and a token that has been cancelled stays so.
///
/// ```
/// # use swoop_core::{DatabaseBuilder, SearchOptions, Sequence};
/// # let queries = [Sequence::new("q", "MKWVTFISLLFLFSSAYS")?];
/// # let database = DatabaseBuilder::new().sequences(queries.clone()).build()?;
/// use swoop_core::{CancelToken, ErrorKind, Searcher};
///
/// let token = CancelToken::new();
/// let searcher = Searcher::new(&database, &SearchOptions::new())?.with_cancel(&token);
/// token.cancel();
/// assert_eq!(searcher.search(&queries).unwrap_err().kind(), ErrorKind::Cancelled);
/// # Ok::<(), swoop_core::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct CancelToken(SearchControl);

impl CancelToken {
    /// A token that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes the searches that have this token end soon, with an error of the kind
    /// [`Cancelled`](crate::ErrorKind::Cancelled). It does not wait for them.
    pub fn cancel(&self) {
        self.0.cancel();
    }
}

impl fmt::Debug for CancelToken {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("CancelToken").finish_non_exhaustive()
    }
}

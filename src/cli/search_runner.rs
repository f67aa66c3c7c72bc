//! Runs a search in this process or on a server, behind one interface. `swoop search` and BLAST's programs call it
//! for each batch of queries.

use std::ops::Range;

use swoop_core::internal::error::Result;
use swoop_core::internal::options::{OptionGroup, SearchOptions};
use swoop_core::internal::profile;
use swoop_core::internal::report::DatabaseInfo;
use swoop_core::internal::results::{ResultChunk, ResultSink};
use swoop_core::internal::search::{Search, SymmetryCache};
use swoop_core::internal::sequence::Query;
use swoop_core::internal::taxonomy::{self, Taxonomy};
use swoop_core::internal::threads::SearchControl;
use swoop_core::internal::warning::WarningKind;
use swoop_core::{Database, Searcher};

use crate::cluster::shard::Shard;
use crate::engine_selector::EngineSelector;
use crate::service::Client;
use crate::wire::WireRequest;

/// The number of query letters at which bundling a sequence file's subjects saves the CPU about as much time as it
/// takes.
pub const BUNDLING_MIN_LETTERS: usize = 6000;

/// Whether to bundle the subjects of a database that is built for this one search.
pub fn is_worth_bundling(engines: &EngineSelector, query_letters: usize) -> bool {
    query_letters >= BUNDLING_MIN_LETTERS && !engines.may_have_gpus()
}

/// Where searches run: on this process's engines and database, or on a server.
pub enum CliSearchBackend {
    Local { engines: EngineSelector, database: Database },
    Remote(Box<Client>),
}

impl CliSearchBackend {
    pub fn describe_database(&self) -> Result<DatabaseInfo> {
        match self {
            Self::Local { database, .. } => Ok(database.inner().summary().into()),
            Self::Remote(client) => client.describe_database(),
        }
    }
}

/// What a runner keeps between batches. `scope` is the range of subjects to search.
enum SearchRunnerState<'a> {
    Local { engines: &'a EngineSelector, searcher: Searcher, scope: Range<u32>, symmetry_cache: Option<SymmetryCache> },
    Remote(&'a Client, Box<SearchOptions>),
}

/// Searches batches of queries on one backend, with one set of options.
pub struct SearchRunner<'a> {
    state: SearchRunnerState<'a>,
    taxonomy: Option<&'a Taxonomy>,
    /// Whether this process, rather than a server, adds the names of taxa to the hits.
    names_taxa: bool,
}

impl<'a> SearchRunner<'a> {
    /// `has_pssms` says whether any query will carry a PSSM, which a server must then support.
    pub fn new(
        backend: &'a CliSearchBackend,
        options: &SearchOptions,
        taxonomy: Option<&'a Taxonomy>,
        has_pssms: bool,
    ) -> Result<Self> {
        let mut options = options.clone();
        let names_taxa =
            options.taxon_names && (taxonomy.is_some() || matches!(backend, CliSearchBackend::Local { .. }));
        if let Some(taxonomy) = taxonomy {
            let database =
                if let CliSearchBackend::Local { database, .. } = backend { Some(&**database.inner()) } else { None };
            taxonomy.expand(&mut options.lists.include.taxa, database)?;
            taxonomy.expand(&mut options.lists.exclude.taxa, database)?;
        }
        let state = match backend {
            CliSearchBackend::Local { engines, database } => {
                let searcher = Searcher::new(database, &swoop_core::SearchOptions::from_inner(options))?;
                SearchRunnerState::Local {
                    engines,
                    scope: searcher.inner().all_subjects(),
                    searcher,
                    symmetry_cache: None,
                }
            }
            CliSearchBackend::Remote(client) => {
                options.taxon_names &= !names_taxa;
                let pssm_feature = has_pssms.then(|| profile::PssmInputFormat::Pssm.name().to_owned());
                client.require_features(
                    options.required_features().into_iter().chain(pssm_feature).collect(),
                    |supported| supported.search_options,
                )?;
                SearchRunnerState::Remote(client, options.into())
            }
        };
        Ok(Self { state, taxonomy, names_taxa })
    }

    /// Restricts a local search to one shard of the database, and gives that search; `None` if the backend is a server.
    pub fn restrict_to_shard(&mut self, Shard { index, count }: Shard) -> Option<&Search> {
        let SearchRunnerState::Local { searcher, scope, .. } = &mut self.state else { return None };
        let search = searcher.inner();
        *scope = search.database().shard_range(index as usize - 1, count as usize);
        Some(search)
    }

    /// Searches one batch, and sends its result chunks to `sink`.
    pub fn run(&mut self, queries: &[Query], control: &SearchControl, sink: ResultSink) -> Result<()> {
        let mut name_taxa = taxonomy::taxon_annotator(self.taxonomy, self.names_taxa);
        let sink = &mut |chunk| sink(name_taxa(chunk)?);
        match &mut self.state {
            SearchRunnerState::Local { engines, searcher, scope, symmetry_cache } => {
                let search = searcher.inner();
                let engine = || {
                    if search.may_use_gpus() {
                        engines.announce_work(search.cells_of_all_rounds(queries, scope.clone()));
                    }
                    engines.request_engine()
                };
                searcher.run(engine, queries, scope.clone(), symmetry_cache, control, sink)
            }
            SearchRunnerState::Remote(client, options) => {
                client.run(
                    WireRequest::search(client.database(), queries, options),
                    control,
                    &mut |mut chunk: ResultChunk| {
                        // The server got the taxa with all their descendants, so it cannot tell whether an unmatched
                        // taxon is one that the user named.
                        chunk.warnings.retain(|warning| {
                            self.taxonomy.is_none() || warning.kind() != WarningKind::SomeTaxaUnmatched
                        });
                        sink(chunk)
                    },
                )
            }
        }
    }
}

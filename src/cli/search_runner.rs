//! One search, in this process or on a server, as `search` and BLAST's programs run it.

use std::ops::Range;
use std::sync::Arc;

use swoop_core::internal::database::{Database, TranslationCache};
use swoop_core::internal::error::Result;
use swoop_core::internal::options::{OptionGroup, SearchOptions};
use swoop_core::internal::profile;
use swoop_core::internal::report::DatabaseInfo;
use swoop_core::internal::results::{ResultChunk, ResultSink};
use swoop_core::internal::search::{SOME_TAXA, Search, SymmetryCache};
use swoop_core::internal::sequence::Sequence;
use swoop_core::internal::taxonomy::{self, Taxonomy};
use swoop_core::internal::threads::SearchControl;

use crate::cluster::shard::Shard;
use crate::engine_selector::EngineSelector;
use crate::service::Client;
use crate::wire::WireRequest;

/// Bundling a sequence file takes about the time that it saves the CPU in a search with this many query letters.
pub const BUNDLING_MIN_LETTERS: usize = 6000;

pub fn is_worth_bundling(engines: &EngineSelector, query_letters: usize) -> bool {
    query_letters >= BUNDLING_MIN_LETTERS && !engines.may_have_gpus()
}

pub enum SearchBackend {
    Local { engines: EngineSelector, database: Arc<Database>, translations: TranslationCache },
    Remote(Box<Client>),
}

impl SearchBackend {
    pub fn local(engines: EngineSelector, database: Database) -> Self {
        Self::Local { engines, database: Arc::new(database), translations: TranslationCache::unlimited() }
    }

    pub fn describe_database(&self) -> Result<DatabaseInfo> {
        match self {
            Self::Local { database, .. } => Ok(database.summary().into()),
            Self::Remote(client) => client.describe_database(),
        }
    }
}

enum RunnerState<'a> {
    Local { engines: &'a EngineSelector, search: Arc<Search>, scope: Range<u32>, symmetry_cache: Option<SymmetryCache> },
    Remote(&'a Client, Box<SearchOptions>),
}

pub struct SearchRunner<'a> {
    state: RunnerState<'a>,
    taxonomy: Option<&'a Taxonomy>,
    /// Whether this process names the taxa, and not a server.
    names_taxa: bool,
}

impl<'a> SearchRunner<'a> {
    /// `has_tables` says whether any query will be a profile.
    pub fn new(
        backend: &'a SearchBackend,
        options: &SearchOptions,
        taxonomy: Option<&'a Taxonomy>,
        has_pssms: bool,
    ) -> Result<Self> {
        let mut options = options.clone();
        let names_taxa = options.taxon_names && (taxonomy.is_some() || matches!(backend, SearchBackend::Local { .. }));
        if let Some(taxonomy) = taxonomy {
            for list in [&mut options.lists.include, &mut options.lists.exclude]
                .into_iter()
                .filter(|list| !list.taxa.is_empty())
            {
                let present =
                    if let SearchBackend::Local { database, .. } = backend { Some(database.taxa()?) } else { None };
                taxonomy
                    .add_descendants(&mut list.taxa, |taxon| present.is_none_or(|present| present.contains(&taxon)))?;
            }
        }
        let state = match backend {
            SearchBackend::Local { engines, database, translations } => {
                let search = Arc::new(Search::new(database.clone(), options, translations)?);
                RunnerState::Local { engines, scope: search.all_subjects(), search, symmetry_cache: None }
            }
            SearchBackend::Remote(client) => {
                options.taxon_names &= !names_taxa;
                let pssm_feature = has_pssms.then(|| profile::PssmInputFormat::Pssm.name().to_owned());
                client.require_features(
                    options.required_features().into_iter().chain(pssm_feature).collect(),
                    |supported| supported.search_options,
                )?;
                RunnerState::Remote(client, options.into())
            }
        };
        Ok(Self { state, taxonomy, names_taxa })
    }

    /// Keeps a search in this process to one share of the database, and gives it.
    pub fn restrict_to_shard(&mut self, Shard { index, count }: Shard) -> Option<&Search> {
        let RunnerState::Local { search, scope, .. } = &mut self.state else { return None };
        *scope = search.database().shard_range(index as usize - 1, count as usize);
        Some(search)
    }

    pub fn run(&mut self, queries: &[Sequence], control: &SearchControl, sink: ResultSink) -> Result<()> {
        let mut name_taxa = taxonomy::taxon_annotator(self.taxonomy, self.names_taxa);
        let sink = &mut |chunk| sink(name_taxa(chunk)?);
        match &mut self.state {
            RunnerState::Local { engines, search, scope, symmetry_cache } => {
                search.check_queries(queries)?;
                if search.may_use_gpus() {
                    engines.announce_work(search.cells_of_all_rounds(queries, scope.clone()));
                }
                search.run(&engines.request_engine()?, queries, scope.clone(), symmetry_cache, control, sink)
            }
            RunnerState::Remote(client, options) => {
                client.run(
                    WireRequest::search(client.database(), queries, options),
                    control,
                    &mut |mut chunk: ResultChunk| {
                        // The server has been sent every descendant, and cannot know which the user named.
                        chunk.warnings.retain(|warning| self.taxonomy.is_none() || !warning.starts_with(SOME_TAXA));
                        sink(chunk)
                    },
                )
            }
        }
    }
}

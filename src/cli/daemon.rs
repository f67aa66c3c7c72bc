//! The flags that `swoop serve` and `swoop worker` share: the databases to keep loaded, the engine and the NATS broker.

use std::path::PathBuf;
use std::sync::Arc;

use swoop_core::internal::database::catalog::{DatabaseCatalog, DatabaseSpec};
use swoop_core::internal::database::{self, DatabaseLoader, TranslationCache};
use swoop_core::internal::error::Result;
use swoop_core::internal::sequence::Alphabet;

use super::flags::{EngineFlags, bytes, database_loader};
use super::log::LogFormat;
use crate::cluster::BrokerConfig;

// The databases, the log format and the engine of a server or a worker.
#[derive(clap::Args)]
pub struct DaemonFlags {
    /// The databases to keep loaded: from makedb or makeblastdb, or sequence files
    #[arg(short, long, value_name = "[NAME=]DB|FASTA", required = true, num_args = 1.., value_delimiter = ',')]
    db: Vec<DatabaseSpec>,
    /// Whether the databases are protein or DNA [default: what each database records; for sequence files, DNA if the
    /// letters look like it]
    #[arg(long, value_enum)]
    alphabet: Option<Alphabet>,
    /// The format of the log on standard error [default: text on a terminal, and otherwise json]
    #[arg(long, value_enum, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    /// The most memory for the translated databases that are kept between requests; each takes 2 bytes a base
    #[arg(long, value_name = "BYTES", default_value = "2G", value_parser = bytes)]
    translated_memory: usize,
    /// The most memory for copies of database files, which stay valid if a file is overwritten; files that do not fit
    /// are memory-mapped [default: a third of the machine's memory]
    #[arg(long, value_name = "BYTES", value_parser = bytes)]
    db_memory: Option<usize>,
    #[command(flatten)]
    pub engine: EngineFlags,
}

impl DaemonFlags {
    /// The default of `--db-memory` is only a third of the memory, since a reload holds two copies for a while.
    fn loader(&self) -> Result<DatabaseLoader> {
        let max_copy_bytes =
            self.db_memory.unwrap_or_else(|| database::total_memory().map_or(4 << 30, |memory| memory / 3));
        Ok(DatabaseLoader { max_copy_bytes, ..database_loader(self.alphabet, true)? })
    }

    pub fn load_catalog(&self) -> Result<Arc<DatabaseCatalog>> {
        DatabaseCatalog::load(&self.db, self.loader()?, TranslationCache::new(self.translated_memory)).map(Arc::new)
    }

    /// Loads the databases with no limit on translations: a master translates nothing, so only its workers' limits
    /// apply.
    pub fn load_master_catalog(&self) -> Result<Arc<DatabaseCatalog>> {
        DatabaseCatalog::load(&self.db, self.loader()?, TranslationCache::unlimited()).map(Arc::new)
    }
}

// How a master or a worker connects to the broker that `--nats` names.
#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct BrokerFlags {
    /// The cluster's name, which keeps it apart from other clusters on the same broker
    #[arg(long, value_name = "NAME", default_value = "swoop", value_parser = parse_cluster_name)]
    cluster: String,
    /// A NATS .creds file to log in with; a user and password, or a token, go in the URL of --nats instead
    #[arg(long, value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// Require TLS, with a broker's certificate signed by the authority in this file
    #[arg(long, value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A client certificate to present to the broker
    #[arg(long, value_name = "FILE", requires = "nats_key")]
    nats_cert: Option<PathBuf>,
    /// The private key of --nats-cert
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
}

fn parse_cluster_name(text: &str) -> Result<String, &'static str> {
    let is_plain = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    is_plain.then(|| text.to_owned()).ok_or("expected letters, digits, - and _")
}

impl BrokerFlags {
    pub fn into_broker(self, url: String) -> BrokerConfig {
        BrokerConfig {
            url,
            cluster: self.cluster,
            credentials: self.nats_creds,
            ca: self.nats_ca,
            identity: self.nats_cert.zip(self.nats_key),
        }
    }
}

/// Gives every flag of a command an environment variable: `--db-memory` reads `SWOOP_DB_MEMORY`, and so on.
pub fn with_environment(command: clap::Command) -> clap::Command {
    command.mut_args(|flag| {
        match flag.get_long().map(|long| format!("SWOOP_{}", long.to_uppercase().replace('-', "_"))) {
            Some(variable) => flag.env(variable),
            None => flag,
        }
    })
}

use std::num::NonZeroU64;
use std::sync::Arc;

use super::flags::{EngineFlags, ScoringFlags};
use super::lists::ListFlags;
use super::output::protect_inputs;
use super::queries::QueryFlags;
use crate::api::Request;
use crate::cluster::shard::{Shard, ShardWriter};
use crate::control::Control;
use crate::database::Database;
use crate::error::Result;
use crate::hit::Sink;
use crate::report::Format;
use crate::search::{Options, Search, Strands, Top};
use crate::sequence::Sequence;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  swoop search -q queries.fa -d swissprot.swdb --evalue 1e-5
  swoop search -q queries.fa -d proteome.fa.gz --top 5 --outfmt '6 qseqid sseqid score stitle'
  swoop search -q - --server http://127.0.0.1:50051 --outfmt 0 < queries.fa")]
pub struct Arguments {
    #[command(flatten)]
    files: QueryFlags,
    /// Hits kept for each query
    #[arg(long, value_name = "N|all", default_value = "25", help_heading = "Hits")]
    top: Top,
    /// Lowest raw score kept
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "Hits")]
    min_score: u32,
    /// Highest E-value kept [default: no cut]
    #[arg(long, value_name = "X", help_heading = "Hits")]
    evalue: Option<f64>,
    /// The residues that E-values are relative to [default: those searched]
    #[arg(long, value_name = "N", help_heading = "Hits")]
    dbsize: Option<NonZeroU64>,
    /// For DNA; a record's better strand is its hit
    #[arg(long, value_enum, default_value_t, help_heading = "Hits")]
    strand: Strands,
    #[command(flatten)]
    lists: ListFlags,
    /// 0 pairwise, 6 table, 7 commented table, json, or sam
    ///
    /// 6, 7 and json take columns, as in "6 qseqid sseqid score": std qseqid sseqid stitle qlen slen score bitscore
    /// evalue pident nident positive ppos length mismatch gapopen gaps qstart qend sstart send sstrand qseq sseq
    /// midline qcovhsp btop cigar rowscores
    #[arg(long, value_name = "FORMAT", default_value = "6", help_heading = "Output")]
    outfmt: Format,
    #[command(flatten)]
    scoring: ScoringFlags,
    #[command(flatten)]
    engine: EngineFlags,
    /// Score every subject exactly, with no screen in front; the answer is the same
    #[arg(long, help_heading = "Hardware")]
    no_screen: bool,
    /// Search only share I of N of the database, and write a file for `swoop merge`
    #[arg(long, value_name = "I/N", requires = "out", conflicts_with = "server", help_heading = "Output")]
    shard: Option<Shard>,
}

impl Arguments {
    fn options(&self) -> Result<Options> {
        let (include, exclude) = self.lists.selections()?;
        let options = Options {
            top: self.top,
            min_score: self.min_score,
            alphabet: self.files.alphabet,
            scoring: self.scoring.choice()?,
            screen: !self.no_screen,
            evalue: self.evalue,
            database_size: self.dbsize,
            strands: self.strand,
            include,
            exclude,
            ..Options::default()
        };
        self.outfmt.ask(options)
    }
}

pub fn run(arguments: Arguments, quiet: bool) -> Result<()> {
    let (options, Arguments { files, outfmt, engine, shard, .. }) = (arguments.options()?, &arguments);
    protect_inputs(files.out.as_deref(), arguments.lists.files().chain(arguments.scoring.file()))?;
    let run = files.open(quiet)?;
    if let Some(client) = files.server.connect(&files.db)? {
        return run.report(outfmt, client.describe()?, |queries, control, sink| {
            client.ask(Request::search(client.database(), queries, &options), control, sink)
        });
    }
    let engine = engine.open()?.session();
    let search = Search::new(Arc::new(Database::load(&files.db, files.alphabet)?), options)?;
    let scope = shard
        .map_or(search.everything(), |shard| search.database().share(shard.index as usize - 1, shard.count as usize));
    let answer = |queries: &[Sequence], control: &Control, sink: Sink| {
        search.admit(queries)?;
        search.run(&engine, queries, scope.clone(), control, sink)
    };
    match *shard {
        Some(shard) => run.write(ShardWriter::new(shard, &search, outfmt)?, search.database().alphabet(), answer),
        None => run.report(outfmt, search.database().summary().into(), answer),
    }
}

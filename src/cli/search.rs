//! `swoop search`: opens the queries and the database or server, and connects a [`SearchRunner`] to the writer of a
//! report or a shard file.

use swoop_core::Database;
use swoop_core::internal::error::Result;
use swoop_core::internal::options::SearchOptions;
use swoop_core::internal::report::{FormatKind, OutputFormat, ReportWriter};
use swoop_core::internal::results::ResultSink;
use swoop_core::internal::search::dna_reason;
use swoop_core::internal::sequence::{Query, RecordParser};
use swoop_core::internal::threads::SearchControl;

use super::flags::{EngineFlags, TaxonomyFolderFlag, database_loader};
use super::pssm_flags::PssmFlags;
use super::query_driver::{QueryIoFlags, RequiredQueryAlphabet};
use super::search_runner::{BUNDLING_MIN_LETTERS, CliSearchBackend, SearchRunner, is_worth_bundling};
use crate::cluster::shard::{Shard, ShardWriter};

// The arguments of `swoop search`.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  swoop search -q queries.fa -d swissprot.swdb --composition --evalue 1e-5
  swoop search -q query.fa -d swissprot.swdb --iterations 3 --write-pssm family.pssm
  swoop search -q queries.fa -d proteome.fa.gz --top 5 --outfmt '6 qseqid sseqid score stitle'
  swoop search -q reads.fq.gz -d swissprot.swdb --translate query --evalue 1e-5
  swoop search -q genes.fa -d genome.fa --max-hsps all --evalue 1e-10
  swoop search -q - --server http://127.0.0.1:50051 --outfmt 0 < queries.fa")]
#[command(mut_arg("query", |query| query.required(false).required_unless_present_any(["pssm", "msa"])))]
pub struct SearchArgs {
    #[command(flatten)]
    files: QueryIoFlags,
    #[command(flatten)]
    options: SearchOptions,
    #[command(flatten)]
    taxonomy: TaxonomyFolderFlag,
    #[command(flatten)]
    pssms: PssmFlags,
    /// The output format: 0 pairwise, 5 XML, 6 table, 7 commented table, 10 CSV, json, or sam
    ///
    /// 6, 7, 10 and json take BLAST's columns, as in "6 qseqid sseqid score", and these: midline cigar rowscores
    /// unfinished. The error for an unknown column lists all columns.
    #[arg(long, value_name = "FORMAT", default_value = "6", help_heading = "Output")]
    outfmt: OutputFormat,
    #[command(flatten)]
    engine: EngineFlags,
    /// Search only shard I of N of the database, and write a shard file for `swoop merge`
    #[arg(long, value_name = "I/N", requires = "out", conflicts_with = "server", help_heading = "Output")]
    shard: Option<Shard>,
}

pub fn run(
    SearchArgs { files, mut options, taxonomy, pssms, outfmt, engine, shard }: SearchArgs,
    quiet: bool,
) -> Result<()> {
    pssms.check(&files, &options)?;
    options.lists.read_files()?;
    options.scoring.read_matrix_file()?;
    let options = outfmt.apply_to(SearchOptions { write_pssm: pssms.pssm_out.is_some(), ..options })?;
    let configure_reader = |reader: RecordParser<'static>| {
        reader.keep_case(options.keeps_case()).keep_qualities(outfmt.kind == FormatKind::Sam)
    };
    let mut driver = files.open(configure_reader, shard.is_some(), quiet)?;
    let taxonomy = taxonomy.open()?;
    driver.pssm_queries = pssms.read_queries(&options)?.into_iter();
    driver.pssm_output = pssms.open_output()?;
    let has_pssms = driver.pssm_queries.len() > 0;
    let backend = match files.server.connect(&files.db)? {
        Some(client) => CliSearchBackend::Remote(client.into()),
        None => {
            let engines = engine.open_for_one_job()?;
            let query_letters = driver.look_ahead(BUNDLING_MIN_LETTERS)? * options.iterations.get() as usize;
            let makes_bundles = is_worth_bundling(&engines, query_letters) && !options.no_screen;
            let database = Database::load(&database_loader(options.alphabet, makes_bundles)?, &files.db)?;
            CliSearchBackend::Local { engines, database }
        }
    };
    let mut runner = SearchRunner::new(&backend, &options, taxonomy.as_ref(), has_pssms)?;
    let database_info = backend.describe_database()?;
    let expected = RequiredQueryAlphabet {
        alphabet: options.query_alphabet(database_info.alphabet),
        dna_reason: dna_reason(&options),
    };
    let shard_writer =
        shard.and_then(|shard| Some(ShardWriter::new(shard, runner.restrict_to_shard(shard)?, &outfmt))).transpose()?;
    let search = |queries: &[Query], control: &SearchControl, sink: ResultSink| runner.run(queries, control, sink);
    match shard_writer {
        Some(writer) => driver.run(writer, expected, search),
        None => driver.run(ReportWriter::for_search(&outfmt, database_info, &options)?, expected, search),
    }
}

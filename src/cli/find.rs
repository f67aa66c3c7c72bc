//! `swoop find`: lists the exact occurrences of patterns in a database, locally or on a server. It aligns nothing, but
//! reads its patterns and writes its reports as `swoop search` does.

use std::sync::Arc;

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::find::{FindOptions, PatternFinder};
use swoop_core::internal::options::StrandChoice;
use swoop_core::internal::report::{DatabaseInfo, FormatKind, OutputFormat, ReportWriter};
use swoop_core::internal::sequence::{Alphabet, Query, Sequence};

use super::flags::{CpuFlags, database_loader};
use super::query_driver::{QueryIoFlags, RequiredQueryAlphabet};
use crate::wire::WireRequest;

// The arguments of `swoop find`.
#[derive(clap::Args)]
#[command(after_help = "Example:
  swoop find -q peptides.fa -d swissprot.swdb --il-equal --outfmt '6 qseqid sseqid sstart send'")]
pub struct FindArgs {
    #[command(flatten)]
    files: QueryIoFlags,
    /// Whether the database is protein or DNA [default: for sequence files, DNA if the letters look like it]
    #[arg(long, value_enum, help_heading = None)]
    alphabet: Option<Alphabet>,
    /// Take I and L as the same letter, since mass spectrometry cannot tell them apart
    #[arg(long, help_heading = "Hits")]
    il_equal: bool,
    /// Let a pattern's ambiguity codes match what they stand for: IUPAC's in DNA, and B, J, Z and X in proteins
    #[arg(long, help_heading = "Hits")]
    iupac: bool,
    /// The strands on which to look for a DNA pattern
    #[arg(long, value_enum, default_value_t, help_heading = "Hits")]
    strand: StrandChoice,
    /// The output format, as in `swoop search`; a hit's score is its length
    #[arg(long, value_name = "FORMAT", default_value = "6", help_heading = "Output")]
    outfmt: OutputFormat,
    #[command(flatten)]
    cpu: CpuFlags,
}

pub fn run(FindArgs { files, alphabet, il_equal, iupac, strand, outfmt, cpu }: FindArgs, quiet: bool) -> Result<()> {
    if let Some(column) = ["rowscores", "distance"].into_iter().find(|column| outfmt.has_column(column)) {
        return Err(Error::usage(format!("find has no column {column}")));
    }
    outfmt.check_without_search()?;
    let options = FindOptions { strands: strand, il_equal, iupac, with_letters: outfmt.needs_aligned_letters() };
    let expected = |database_info: &DatabaseInfo| RequiredQueryAlphabet {
        alphabet: database_info.alphabet,
        dna_reason: "the database holds DNA",
    };
    let driver = files.open(
        |reader| reader.allow_line_records(true).keep_qualities(outfmt.kind == FormatKind::Sam),
        false,
        quiet,
    )?;
    if let Some(client) = files.server.connect(&files.db)? {
        client
            .require_features(Vec::from_iter(iupac.then(|| FindOptions::FEATURE_NAMES[0].to_owned())), |supported| {
                supported.find_options
            })?;
        let database_info = client.describe_database()?;
        if let Some(declared) = alphabet.filter(|&declared| declared != database_info.alphabet) {
            return Err(Error::usage(format!("the database holds {}, not {declared}", database_info.alphabet)));
        }
        return driver.run(
            ReportWriter::new(&outfmt, database_info.clone(), false),
            expected(&database_info),
            |patterns, control, sink| {
                client.run(WireRequest::find(client.database(), &sequences(patterns), &options), control, sink)
            },
        );
    }
    cpu.start_threads()?;
    let database = Arc::new(database_loader(alphabet, false)?.load(&files.db)?);
    let database_info = DatabaseInfo::from(database.summary());
    driver.run(
        ReportWriter::new(&outfmt, database_info.clone(), false),
        expected(&database_info),
        |patterns, control, sink| {
            PatternFinder::new(database.clone(), sequences(patterns), options.clone())?
                .result_chunks(usize::MAX, control)
                .try_for_each(|chunk| sink(chunk?))
        },
    )
}

fn sequences(patterns: &[Query]) -> Vec<Sequence> {
    patterns.iter().map(|pattern| pattern.sequence.clone()).collect()
}

//! `swoop align`: reads one or two sequence files whole, and aligns their pairs as a [`CheckedAlignRequest`], locally
//! or on a server. It uses no database and no ranking.

use std::path::{Path, PathBuf};

use swoop_core::internal::align::CheckedAlignRequest;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::options::{AlignOptions, OptionGroup};
use swoop_core::internal::pair::AlignMode;
use swoop_core::internal::report::{DatabaseInfo, FormatKind, OutputFormat, ReportWriter};
use swoop_core::internal::results::ResultChunk;
use swoop_core::internal::sequence::{Alphabet, ParseWarnings, RecordParser, Sequence, TextSource};
use swoop_core::internal::staged_file::protect_inputs;
use swoop_core::internal::threads::SearchControl;

use super::flags::{ClientFlags, CpuFlags, bytes};
use super::output::Output;
use crate::wire::WireRequest;

// The arguments of `swoop align`.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  swoop align a.fa b.fa
  swoop align a.fa b.fa --mode edit --outfmt '6 distance'
  swoop align family.fa --all-pairs --mode global --outfmt '6 qseqid sseqid score pident'")]
pub struct AlignArgs {
    /// The file of queries; - is standard input
    a: PathBuf,
    /// The file of subjects; each query is aligned with each subject
    #[arg(required_unless_present = "all_pairs")]
    b: Option<PathBuf>,
    /// Align each sequence of A with each later one
    #[arg(long, conflicts_with = "b")]
    all_pairs: bool,
    /// The memory for pairs that are aligned in parallel; a pair that needs more runs alone
    #[arg(long, value_name = "BYTES", default_value = "512M", value_parser = bytes)]
    memory: usize,
    /// The output format, as in `swoop search`; --mode edit adds the column distance
    #[arg(long, value_name = "FORMAT", default_value = "0", help_heading = "Output")]
    outfmt: OutputFormat,
    /// The output file, which appears only when complete [default: standard output]
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    out: Option<PathBuf>,
    #[command(flatten)]
    options: AlignOptions,
    #[command(flatten)]
    cpu: CpuFlags,
    #[command(flatten)]
    server: ClientFlags,
}

pub fn run(arguments: AlignArgs, quiet: bool) -> Result<()> {
    let AlignArgs { a, b, outfmt, options: AlignOptions { mode, alphabet, .. }, .. } = &arguments;
    protect_inputs(arguments.out.as_deref(), [a].into_iter().chain(b).chain(arguments.server.files()))?;
    protect_inputs(arguments.out.as_deref(), arguments.options.scoring.matrix_file())?;
    outfmt.check_without_search()?;
    if outfmt.has_column("distance") && *mode != AlignMode::Edit {
        return Err(Error::usage("the column distance is for --mode edit"));
    }
    let alignments = outfmt.needs_alignments();
    let row_scores = outfmt.has_column("rowscores");
    let mut options = AlignOptions { alignments, row_scores, ..arguments.options.clone() };
    options.scoring.read_matrix_file()?;
    let mut file_warnings = Vec::new();
    let mut read =
        |path, title| read_sequences(path, title, *alphabet, outfmt.kind == FormatKind::Sam, &mut file_warnings);
    let subjects = b.as_deref().map_or(Ok(Vec::new()), |path| read(path, "Subject_1"))?;
    let pairwise = CheckedAlignRequest::new(read(a, "Query_1")?, subjects, options)?;
    for (name, warnings) in file_warnings {
        warnings.messages(pairwise.alphabet).iter().for_each(|warning| tracing::warn!("{name}: {warning}"));
    }
    pairwise.alphabet_warning.as_ref().inspect(|warning| tracing::warn!("{warning}"));

    let subjects = if arguments.all_pairs { &pairwise.queries } else { &pairwise.subjects };
    let residues = subjects.iter().map(|subject| subject.residues.len() as u64).sum();
    let database_info = DatabaseInfo {
        alphabet: pairwise.alphabet,
        records: subjects.len() as u64,
        residues,
        origin: Default::default(),
    };
    let mut report = ReportWriter::new(outfmt, database_info, pairwise.options.needs_secondary_hsps());
    let control = SearchControl::default();
    let mut output = Output::open(arguments.out.as_deref())?;
    output.show_progress(&control, quiet);
    let sink = &mut |mut chunk: ResultChunk| {
        // Restore each subject's title: a server gets a header as two fields, and loses the blanks between them.
        for hit in &mut chunk.hits {
            hit.title = subjects.get(hit.record as usize).map(|subject| subject.title.clone()).unwrap_or_default();
        }
        let query = &pairwise.queries[chunk.query];
        chunk.truncation_warning(query).inspect(|warning| tracing::warn!("{warning}"));
        output.write(|out| report.write_chunk(out, query, &chunk))
    };
    match arguments.server.connect(&[])? {
        Some(client) => {
            client.require_features(pairwise.options.required_features(), |supported| supported.align_options)?;
            client.run(WireRequest::align(&pairwise), &control, sink)?;
        }
        None => pairwise
            .result_chunks(arguments.cpu.start_threads()?, arguments.memory, &control)
            .try_for_each(|chunk| sink(chunk?))?,
    }
    output.write(|out| report.finish(out))?;
    output.finish()
}

/// Reads all the sequences of a file, and adds its name and its parser's warnings to `file_warnings`.
fn read_sequences(
    path: &Path,
    headerless_title: &'static str,
    declared: Option<Alphabet>,
    keeps_qualities: bool,
    file_warnings: &mut Vec<(String, ParseWarnings)>,
) -> Result<Vec<Sequence>> {
    let source = TextSource::open(path)?;
    let name = source.name().to_owned();
    let mut warnings = ParseWarnings::default();
    let mut reader = RecordParser::new(source)?.allow_headerless(headerless_title).keep_qualities(keeps_qualities);
    let sequences: Vec<Sequence> =
        std::iter::from_fn(|| reader.next_record(&mut warnings).transpose()).collect::<Result<_>>()?;
    file_warnings.push((name.clone(), warnings));
    match reader.non_dna_error() {
        Some(error) if declared == Some(Alphabet::Dna) => Err(error.clone()),
        _ if sequences.is_empty() => Err(Error::input("there are no sequences").context(name)),
        _ => Ok(sequences),
    }
}

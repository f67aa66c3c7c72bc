use std::path::{Path, PathBuf};

use swoop_core::internal::align::PairwiseJob;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::options::{AlignOptions, OptionGroup};
use swoop_core::internal::pair::AlignMode;
use swoop_core::internal::report::{DatabaseInfo, FormatKind, OutputFormat, ReportWriter};
use swoop_core::internal::results::ResultChunk;
use swoop_core::internal::sequence::{Alphabet, ParseWarnings, RecordParser, Sequence, TextSource};
use swoop_core::internal::staged_file::protect_inputs;
use swoop_core::internal::threads::SearchControl;

use super::flags::{CpuFlags, ServerFlags, bytes};
use super::output::Output;
use crate::wire::WireRequest;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  swoop align a.fa b.fa
  swoop align a.fa b.fa --mode edit --outfmt '6 distance'
  swoop align family.fa --all-pairs --mode global --outfmt '6 qseqid sseqid score pident'")]
pub struct AlignArgs {
    /// The queries; - is standard input
    a: PathBuf,
    /// The subjects; each query is aligned with each of them
    #[arg(required_unless_present = "all_pairs")]
    b: Option<PathBuf>,
    /// Align each sequence of A with each later one
    #[arg(long, conflicts_with = "b")]
    all_pairs: bool,
    /// Pairs run side by side as long as they fit this
    #[arg(long, value_name = "BYTES", default_value = "512M", value_parser = bytes)]
    memory: usize,
    /// As for search, with the column distance in the edit mode
    #[arg(long, value_name = "FORMAT", default_value = "0", help_heading = "Output")]
    outfmt: OutputFormat,
    /// A file that appears whole or not at all [default: standard output]
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    out: Option<PathBuf>,
    #[command(flatten)]
    options: AlignOptions,
    #[command(flatten)]
    cpu: CpuFlags,
    #[command(flatten)]
    server: ServerFlags,
}

pub fn run(arguments: AlignArgs, quiet: bool) -> Result<()> {
    let AlignArgs { a, b, outfmt, options: AlignOptions { mode, alphabet, .. }, .. } = &arguments;
    protect_inputs(arguments.out.as_deref(), [a].into_iter().chain(b).chain(arguments.server.files()))?;
    protect_inputs(arguments.out.as_deref(), arguments.options.scoring.matrix_file())?;
    outfmt.check_without_search()?;
    if outfmt.has_column("distance") && *mode != AlignMode::Edit {
        return Err(Error::usage("the column distance is for --mode edit"));
    }
    let (alignments, row_scores) = (outfmt.needs_alignments(), outfmt.has_column("rowscores"));
    let mut options = AlignOptions { alignments, row_scores, ..arguments.options.clone() };
    options.scoring.read_matrix_file()?;
    let mut notes = Vec::new();
    let mut read = |path, title| read(path, title, *alphabet, outfmt.kind == FormatKind::Sam, &mut notes);
    let subjects = b.as_deref().map_or(Ok(Vec::new()), |path| read(path, "Subject_1"))?;
    let pairwise = PairwiseJob::new(read(a, "Query_1")?, subjects, options)?;
    for (name, notes) in notes {
        notes.messages(pairwise.alphabet).iter().for_each(|warning| tracing::warn!("{name}: {warning}"));
    }
    pairwise.alphabet_warning.as_ref().inspect(|doubt| tracing::warn!("{doubt}"));

    let subjects = if arguments.all_pairs { &pairwise.queries } else { &pairwise.subjects };
    let residues = subjects.iter().map(|subject| subject.residues.len() as u64).sum();
    let database_info = DatabaseInfo {
        alphabet: pairwise.alphabet,
        records: subjects.len() as u64,
        residues,
        origin: Default::default(),
    };
    let mut report = ReportWriter::new(outfmt, database_info, pairwise.options.needs_secondary_hsps());
    let (control, mut output) = (SearchControl::default(), Output::open(arguments.out.as_deref())?);
    output.show_progress(&control, quiet);
    let sink = &mut |mut chunk: ResultChunk| {
        // A server gets a header as two fields, and cannot know what blanks stood between them.
        for hit in &mut chunk.hits {
            hit.title = subjects.get(hit.record as usize).map(|subject| subject.title.clone()).unwrap_or_default();
        }
        let query = &pairwise.queries[chunk.query];
        chunk.truncation_warning(query).inspect(|shortfall| tracing::warn!("{shortfall}"));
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

fn read(
    path: &Path,
    bare_title: &'static str,
    declared: Option<Alphabet>,
    keeps_qualities: bool,
    all_notes: &mut Vec<(String, ParseWarnings)>,
) -> Result<Vec<Sequence>> {
    let source = TextSource::open(path)?;
    let (name, mut notes) = (source.name().to_owned(), ParseWarnings::default());
    let mut reader = RecordParser::new(source)?.allow_headerless(bare_title).keep_qualities(keeps_qualities);
    let sequences: Vec<Sequence> =
        std::iter::from_fn(|| reader.next_record(&mut notes).transpose()).collect::<Result<_>>()?;
    all_notes.push((name.clone(), notes));
    match reader.non_dna_error() {
        Some(error) if declared == Some(Alphabet::Dna) => Err(error.clone()),
        _ if sequences.is_empty() => Err(Error::input("there are no sequences").context(name)),
        _ => Ok(sequences),
    }
}

use std::path::{Path, PathBuf};

use super::flags::{CpuFlags, ServerFlags, bytes};
use super::output::{Output, protect_inputs};
use crate::align::Comparison;
use crate::answer::Part;
use crate::api::Request;
use crate::error::{Error, Result};
use crate::options::{AlignOptions, Declared};
use crate::pair::Mode;
use crate::report::{Format, Report, Searched, Style, Writer};
use crate::sequence::{Alphabet, Notes, Reader, Sequence, Source};
use crate::threads::Control;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  swoop align a.fa b.fa
  swoop align a.fa b.fa --mode edit --outfmt '6 distance'
  swoop align family.fa --all-pairs --mode global --outfmt '6 qseqid sseqid score pident'")]
pub struct Arguments {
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
    outfmt: Format,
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

pub fn run(arguments: Arguments, quiet: bool) -> Result<()> {
    let Arguments { a, b, outfmt, options: AlignOptions { mode, alphabet, .. }, .. } = &arguments;
    protect_inputs(arguments.out.as_deref(), [a].into_iter().chain(b).chain(arguments.server.files()))?;
    protect_inputs(arguments.out.as_deref(), arguments.options.scoring.file())?;
    outfmt.check_without_search()?;
    if outfmt.shows("distance") && *mode != Mode::Edit {
        return Err(Error::usage("the column distance is for --mode edit"));
    }
    let (alignments, row_scores) = (outfmt.needs_alignments(), outfmt.shows("rowscores"));
    let mut options = AlignOptions { alignments, row_scores, ..arguments.options.clone() };
    options.scoring.read_file()?;
    let mut notes = Vec::new();
    let mut read = |path, title| read(path, title, *alphabet, outfmt.style == Style::Sam, &mut notes);
    let subjects = b.as_deref().map_or(Ok(Vec::new()), |path| read(path, "Subject_1"))?;
    let comparison = Comparison::new(read(a, "Query_1")?, subjects, options)?;
    for (name, notes) in notes {
        notes.warnings(comparison.alphabet).iter().for_each(|warning| tracing::warn!("{name}: {warning}"));
    }
    comparison.doubt.as_ref().inspect(|doubt| tracing::warn!("{doubt}"));

    let subjects = if arguments.all_pairs { &comparison.queries } else { &comparison.subjects };
    let residues = subjects.iter().map(|subject| subject.residues.len() as u64).sum();
    let searched = Searched {
        alphabet: comparison.alphabet,
        records: subjects.len() as u64,
        residues,
        origin: Default::default(),
    };
    let mut report = Report::new(outfmt, searched, comparison.options.looks_further());
    let (control, mut output) = (Control::default(), Output::open(arguments.out.as_deref())?);
    output.show_progress(&control, quiet);
    let sink = &mut |mut part: Part| {
        // A server gets a header as two fields, and cannot know what blanks stood between them.
        for hit in &mut part.hits {
            hit.title = subjects.get(hit.record as usize).map(|subject| subject.title.clone()).unwrap_or_default();
        }
        let query = &comparison.queries[part.query];
        part.shortfall(query).inspect(|shortfall| tracing::warn!("{shortfall}"));
        output.write(|out| report.part(out, query, &part))
    };
    match arguments.server.connect(&[])? {
        Some(client) => {
            client.require(comparison.options.novelties(), |known| known.align_options)?;
            client.ask(Request::align(&comparison), &control, sink)?;
        }
        None => {
            comparison.parts(arguments.cpu.start()?, arguments.memory, &control).try_for_each(|part| sink(part?))?
        }
    }
    output.write(|out| report.finish(out))?;
    output.finish()
}

fn read(
    path: &Path,
    bare_title: &'static str,
    declared: Option<Alphabet>,
    keeps_qualities: bool,
    all_notes: &mut Vec<(String, Notes)>,
) -> Result<Vec<Sequence>> {
    let source = Source::open(path)?;
    let (name, mut notes) = (source.name().to_owned(), Notes::default());
    let mut reader = Reader::new(source)?.or_bare(bare_title).keeping_qualities(keeps_qualities);
    let sequences: Vec<Sequence> = std::iter::from_fn(|| reader.read(&mut notes).transpose()).collect::<Result<_>>()?;
    all_notes.push((name.clone(), notes));
    match reader.not_dna() {
        Some(error) if declared == Some(Alphabet::Dna) => Err(error.clone()),
        _ if sequences.is_empty() => Err(Error::input("there are no sequences").about(name)),
        _ => Ok(sequences),
    }
}

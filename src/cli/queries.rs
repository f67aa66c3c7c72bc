//! Queries against a database, as `search` and `find` run them: a portion at a time, so that their number does not matter.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::flags::ServerFlags;
use super::output::{Output, protect_inputs};
use crate::answer::{Part, Sink};
use crate::error::{Error, Result};
use crate::report::Writer;
use crate::sequence::{Alphabet, Notes, Reader, Sequence, Source};
use crate::threads::Control;

/// A portion closes at this many bytes. That is a bacterial proteome, and fits a server's default limits.
const PORTION_BYTES: usize = 4 << 20;
const REMEMBERED_IDS: usize = 400_000;

#[derive(clap::Args)]
pub struct QueryFlags {
    /// FASTA or FASTQ files, plain or compressed; - is standard input
    #[arg(short, long, value_name = "FILE", required = true, num_args = 1..)]
    query: Vec<PathBuf>,
    /// A database from makedb, or sequence files; with --server, a database's name
    #[arg(short, long, value_name = "DB|FASTA", required_unless_present = "server", num_args = 1..)]
    pub db: Vec<PathBuf>,
    /// A file that appears whole or not at all [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub server: ServerFlags,
}

impl QueryFlags {
    /// Opens the files first, so that a wrong name shows before a database is loaded.
    pub fn open(&self, quiet: bool) -> Result<Run> {
        let inputs = || self.query.iter().chain(&self.db);
        if inputs().filter(|&path| path == Path::new("-")).count() > 1 {
            return Err(Error::usage("standard input can be read only once"));
        }
        protect_inputs(self.out.as_deref(), inputs().chain(self.server.files()))?;
        let sources: Vec<Source> = self.query.iter().map(|path| Source::open(path)).collect::<Result<_>>()?;
        let names = sources.iter().map(Source::name).collect::<Vec<_>>().join(", ");
        let readers = sources
            .into_iter()
            .rev()
            .map(|source| Ok(Reader::new(source)?.or_bare("Query_1")))
            .collect::<Result<_>>()?;
        Ok(Run {
            readers,
            names,
            notes: Notes::remembering(REMEMBERED_IDS),
            output: Output::open(self.out.as_deref())?,
            quiet,
        })
    }
}

/// The alphabet that queries must have.
#[derive(Clone, Copy)]
pub struct Expected {
    pub alphabet: Alphabet,
    pub why_dna: &'static str,
}

pub struct Run {
    readers: Vec<Reader<'static>>,
    names: String,
    notes: Notes,
    output: Output,
    quiet: bool,
}

impl Run {
    /// Writes what `answer` gives for each portion of the queries.
    pub fn write(
        mut self,
        mut writer: impl Writer,
        expected: Expected,
        answer: impl Fn(&[Sequence], &Control, Sink) -> Result<()>,
    ) -> Result<()> {
        let (control, mut warned) = (Control::default(), HashSet::new());
        let mut portion = self.portion(expected)?;
        if portion.is_empty() {
            return Err(Error::input("there are no sequences").about(&self.names));
        }
        self.output.show_progress(&control, self.quiet);
        while !portion.is_empty() {
            answer(&portion, &control, &mut |part: Part| {
                for warning in part.warnings.iter().filter(|&warning| warned.insert(warning.clone())) {
                    tracing::warn!("{warning}");
                }
                part.shortfall(&portion[part.query]).inspect(|shortfall| tracing::warn!("{shortfall}"));
                self.output.write(|out| writer.part(out, &portion[part.query], &part))
            })?;
            portion = self.portion(expected)?;
        }
        self.output.write(|out| writer.finish(out))?;
        self.output.finish()
    }

    fn portion(&mut self, Expected { alphabet, why_dna }: Expected) -> Result<Vec<Sequence>> {
        let (mut queries, mut bytes) = (Vec::new(), 0);
        while bytes < PORTION_BYTES
            && let Some(reader) = self.readers.last_mut()
        {
            let Some(mut query) = reader.read(&mut self.notes)? else {
                self.readers.pop();
                continue;
            };
            if let Some(error) = reader.not_dna().filter(|_| alphabet == Alphabet::Dna) {
                return Err(Error::input(format!("{error}, and {why_dna}")));
            }
            query.conform(alphabet)?;
            bytes += 100 + query.title.len() + query.residues.len();
            queries.push(query);
        }
        if self.readers.is_empty() {
            for warning in std::mem::take(&mut self.notes).warnings() {
                tracing::warn!("queries: {warning}");
            }
        }
        Ok(queries)
    }
}

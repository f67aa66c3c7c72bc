//! Queries against a database, as `search` and `find` run them: a portion at a time, so that their number does not matter.

use std::collections::{HashSet, VecDeque};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::report::ReportWriter;
use swoop_core::internal::results::{ResultChunk, ResultSink};
use swoop_core::internal::sequence::{Alphabet, ParseWarnings, Query, RecordParser, TextSource};
use swoop_core::internal::staged_file::protect_inputs;
use swoop_core::internal::threads::SearchControl;
use swoop_core::internal::warning::{Warning, WarningKind};

use super::flags::ServerFlags;
use super::output::Output;
use crate::cluster::shard::ShardWriter;

/// A portion closes at this many bytes. That is a bacterial proteome, and fits a server's default limits.
pub const QUERY_BATCH_BYTES: usize = 4 << 20;
/// About what a profile's position takes in a request.
const PSSM_POSITION_BYTES: usize = 170;

#[derive(clap::Args)]
pub struct QueryFlags {
    /// FASTA, FASTQ, GenBank, EMBL or PIR files, plain or compressed; - is standard input
    #[arg(short, long, value_name = "FILE", required = true, num_args = 1..)]
    query: Vec<PathBuf>,
    /// A database from makedb or makeblastdb, or sequence files; with --server, a database's name
    #[arg(short, long, value_name = "DB|FASTA", required_unless_present = "server", num_args = 1..)]
    pub db: Vec<PathBuf>,
    /// A file that appears whole or not at all; .gz, .zst, .bz2 and .xz are compressed [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub server: ServerFlags,
}

/// Where result chunks go: into a report, or into a shard file.
pub trait ResultWriter {
    fn write_chunk(&mut self, out: &mut dyn Write, query: &Query, chunk: &ResultChunk) -> io::Result<()>;
    fn finish(self, out: &mut dyn Write) -> io::Result<()>;
}

impl ResultWriter for ReportWriter {
    fn write_chunk(&mut self, out: &mut dyn Write, query: &Query, chunk: &ResultChunk) -> io::Result<()> {
        ReportWriter::write_chunk(self, out, query, chunk)
    }

    fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        ReportWriter::finish(self, out)
    }
}

impl ResultWriter for ShardWriter {
    fn write_chunk(&mut self, out: &mut dyn Write, query: &Query, chunk: &ResultChunk) -> io::Result<()> {
        ShardWriter::write_chunk(self, out, query, chunk)
    }

    fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        ShardWriter::finish(self, out)
    }
}

impl QueryFlags {
    /// Every file that is read.
    pub fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.query.iter().chain(&self.db).chain(self.server.files())
    }

    /// Opens the files first, so that a wrong name shows before a database is loaded.
    pub fn open(
        &self,
        configure_reader: impl Fn(RecordParser<'static>) -> RecordParser<'static>,
        is_shard: bool,
        quiet: bool,
    ) -> Result<QueryDriver> {
        check_stdin_once(self.inputs())?;
        protect_inputs(self.out.as_deref(), self.inputs())?;
        let sources: Vec<TextSource> = self.query.iter().map(|path| TextSource::open(path)).collect::<Result<_>>()?;
        let input_names = sources.iter().map(TextSource::name).collect::<Vec<_>>().join(", ");
        let readers = sources
            .into_iter()
            .rev()
            .map(|source| Ok(configure_reader(RecordParser::new(source)?.allow_headerless("Query_1"))))
            .collect::<Result<_>>()?;
        Ok(QueryDriver {
            readers,
            read_ahead: VecDeque::new(),
            pssm_queries: Vec::new().into_iter(),
            pssm_output: None,
            input_names,
            notes: ParseWarnings::for_stream(),
            output: if is_shard { Output::binary } else { Output::open }(self.out.as_deref())?,
            quiet,
        })
    }
}

pub fn check_stdin_once<'a>(inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
    match inputs.filter(|&path| path == Path::new("-")).count() {
        0 | 1 => Ok(()),
        _ => Err(Error::usage("standard input can be read only once")),
    }
}

/// The alphabet that queries must have.
#[derive(Clone, Copy)]
pub struct ExpectedAlphabet {
    pub alphabet: Alphabet,
    pub dna_reason: &'static str,
}

/// A query, and why its file is not DNA, if it is not.
type InputQuery = (Query, Option<Error>);

pub struct QueryDriver {
    readers: Vec<RecordParser<'static>>,
    read_ahead: VecDeque<InputQuery>,
    /// Queries that have been read already.
    pub pssm_queries: std::vec::IntoIter<Query>,
    /// Where each query's table goes.
    pub pssm_output: Option<Output>,
    input_names: String,
    notes: ParseWarnings,
    output: Output,
    quiet: bool,
}

impl QueryDriver {
    /// Writes what `answer` gives for each portion of the queries.
    pub fn run(
        mut self,
        mut writer: impl ResultWriter,
        expected: ExpectedAlphabet,
        mut search: impl FnMut(&[Query], &SearchControl, ResultSink) -> Result<()>,
    ) -> Result<()> {
        let (control, mut warned) = (SearchControl::default(), HashSet::new());
        let mut batch = self.next_batch(expected)?;
        if batch.is_empty() {
            return Err(Error::input("there are no sequences").context(&self.input_names));
        }
        self.output.show_progress(&control, self.quiet);
        while !batch.is_empty() {
            search(&batch, &control, &mut |mut chunk: ResultChunk| {
                for warning in chunk.warnings.iter().filter(|warning| warned.insert(repeat_key(warning))) {
                    tracing::warn!("{warning}");
                }
                if let (Some(pssm_output), pssm) = (&mut self.pssm_output, std::mem::take(&mut chunk.pssm)) {
                    pssm_output.write(|out| out.write_all(pssm.as_bytes()))?;
                }
                chunk.truncation_warning(&batch[chunk.query]).inspect(|shortfall| tracing::warn!("{shortfall}"));
                self.output.write(|out| writer.write_chunk(out, &batch[chunk.query], &chunk))
            })?;
            batch = self.next_batch(expected)?;
        }
        self.output.write(|out| writer.finish(out))?;
        self.pssm_output.map_or(Ok(()), Output::finish)?;
        self.output.finish()
    }

    /// The letters of the queries, as far as they fall short of `enough`.
    pub fn look_ahead(&mut self, enough: usize) -> Result<usize> {
        let mut letters = 0;
        while letters < enough
            && let Some(read) = self.read_query()?
        {
            letters += read.0.residues.len();
            self.read_ahead.push_back(read);
        }
        Ok(letters)
    }

    fn read_query(&mut self) -> Result<Option<InputQuery>> {
        while let Some(reader) = self.readers.last_mut() {
            match reader.next_record(&mut self.notes)? {
                Some(query) => return Ok(Some((query.into(), reader.non_dna_error().cloned()))),
                None => drop(self.readers.pop()),
            }
        }
        Ok(self.pssm_queries.next().map(|query| (query, None)))
    }

    fn next_query(&mut self, alphabet: Alphabet, dna_reason: &str) -> Result<Option<Query>> {
        match self.read_ahead.pop_front().map_or_else(|| self.read_query(), |read| Ok(Some(read)))? {
            Some((_, Some(error))) if alphabet == Alphabet::Dna => {
                Err(Error::input(format!("{error}, and {dna_reason}")))
            }
            read => Ok(read.map(|(query, _)| query)),
        }
    }

    fn next_batch(&mut self, ExpectedAlphabet { alphabet, dna_reason }: ExpectedAlphabet) -> Result<Vec<Query>> {
        let (mut queries, mut bytes) = (Vec::new(), 0);
        while bytes < QUERY_BATCH_BYTES {
            let Some(mut query) = self.next_query(alphabet, dna_reason)? else { break };
            query
                .validate_and_normalize(alphabet)
                .map_err(|error| Error::input(format!("{error}, and {dna_reason}")))?;
            bytes += 100
                + query.title.len()
                + query.positions().map_or(query.residues.len(), |pssm| PSSM_POSITION_BYTES * (10 + pssm.len()));
            queries.push(query);
        }
        if self.readers.is_empty() {
            for warning in std::mem::take(&mut self.notes).messages(alphabet) {
                tracing::warn!("queries: {warning}");
            }
        }
        Ok(queries)
    }
}

/// Warnings with the same key are printed once. Those that name a query count by kind, since each batch may name another.
fn repeat_key(warning: &Warning) -> (WarningKind, Option<String>) {
    (warning.kind(), (!warning.kind().names_first_query()).then(|| warning.to_string()))
}

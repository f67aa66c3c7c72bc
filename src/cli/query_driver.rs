//! The main loop of `swoop search` and `swoop find`: reads a batch of queries, has it searched, and writes the results.
//! Only one batch is held at a time, so memory does not grow with the number of queries.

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

use super::flags::ClientFlags;
use super::output::Output;
use crate::cluster::shard::ShardWriter;

/// A batch of queries ends at this many bytes. That holds a bacterial proteome, and fits a server's default limits.
pub const QUERY_BATCH_BYTES: usize = 4 << 20;
/// About the size of one position of a PSSM in a request.
const PSSM_POSITION_BYTES: usize = 170;

// The queries, the database, the output and the server of `search` and `find`.
#[derive(clap::Args)]
pub struct QueryIoFlags {
    /// The queries: FASTA, FASTQ, GenBank, EMBL or PIR files, plain or compressed; - is standard input
    #[arg(short, long, value_name = "FILE", required = true, num_args = 1..)]
    query: Vec<PathBuf>,
    /// A database from makedb or makeblastdb, or sequence files; with --server, a database's name
    #[arg(short, long, value_name = "DB|FASTA", required_unless_present = "server", num_args = 1..)]
    pub db: Vec<PathBuf>,
    /// The output file, which appears only when complete; .gz, .zst, .bz2 and .xz are compressed [default: standard
    /// output]
    #[arg(short, long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub server: ClientFlags,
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

impl QueryIoFlags {
    /// Every input file that these flags name.
    pub fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.query.iter().chain(&self.db).chain(self.server.files())
    }

    /// Opens the query files and the output. Call it before loading a database, so that a wrong name fails early.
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
            parse_warnings: ParseWarnings::for_stream(),
            output: if is_shard { Output::binary } else { Output::open }(self.out.as_deref())?,
            quiet,
        })
    }
}

/// Fails if more than one of the inputs is `-`.
pub fn check_stdin_once<'a>(inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
    match inputs.filter(|&path| path == Path::new("-")).count() {
        0 | 1 => Ok(()),
        _ => Err(Error::usage("standard input can be read only once")),
    }
}

/// The alphabet that queries must have.
#[derive(Clone, Copy)]
pub struct RequiredQueryAlphabet {
    pub alphabet: Alphabet,
    /// Why the queries must be DNA, if they must. It ends the error message for a query that is not.
    pub dna_reason: &'static str,
}

/// A query, and the error to give if it must be DNA; `None` if its file has been valid DNA so far.
type DnaCheckedQuery = (Query, Option<Error>);

/// The open query files and outputs of one command.
pub struct QueryDriver {
    /// The query files that are not exhausted, in reverse order: the last is being read.
    readers: Vec<RecordParser<'static>>,
    /// Queries that [`Self::look_ahead`] has read, and that no batch has taken yet.
    read_ahead: VecDeque<DnaCheckedQuery>,
    /// The queries from `--pssm` or `--msa`, which are all read in advance.
    pub pssm_queries: std::vec::IntoIter<Query>,
    /// The output of `--write-pssm`.
    pub pssm_output: Option<Output>,
    input_names: String,
    parse_warnings: ParseWarnings,
    output: Output,
    quiet: bool,
}

impl QueryDriver {
    /// Calls `search` on each batch of queries, and writes the result chunks and warnings that it sends to its sink.
    pub fn run(
        mut self,
        mut writer: impl ResultWriter,
        expected: RequiredQueryAlphabet,
        mut search: impl FnMut(&[Query], &SearchControl, ResultSink) -> Result<()>,
    ) -> Result<()> {
        let control = SearchControl::default();
        let mut warned = HashSet::new();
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
                chunk.truncation_warning(&batch[chunk.query]).inspect(|warning| tracing::warn!("{warning}"));
                self.output.write(|out| writer.write_chunk(out, &batch[chunk.query], &chunk))
            })?;
            batch = self.next_batch(expected)?;
        }
        self.output.write(|out| writer.finish(out))?;
        self.pssm_output.map_or(Ok(()), Output::finish)?;
        self.output.finish()
    }

    /// Reads queries ahead until they have `enough` letters or the input ends, and gives their number of letters.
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

    fn read_query(&mut self) -> Result<Option<DnaCheckedQuery>> {
        while let Some(reader) = self.readers.last_mut() {
            match reader.next_record(&mut self.parse_warnings)? {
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

    fn next_batch(
        &mut self,
        RequiredQueryAlphabet { alphabet, dna_reason }: RequiredQueryAlphabet,
    ) -> Result<Vec<Query>> {
        let mut queries = Vec::new();
        let mut bytes = 0;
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
            for warning in std::mem::take(&mut self.parse_warnings).messages(alphabet) {
                tracing::warn!("queries: {warning}");
            }
        }
        Ok(queries)
    }
}

/// Warnings with the same key are printed once. A warning that names a query is keyed by its kind alone, since each
/// batch may name a different query.
fn repeat_key(warning: &Warning) -> (WarningKind, Option<String>) {
    (warning.kind(), (!warning.kind().names_first_query()).then(|| warning.to_string()))
}

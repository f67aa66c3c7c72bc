//! The public API's sequences, and the reader of sequence files.

use std::fmt;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, ErrorKind, Result};
use crate::sequence::{self, Alphabet, MAX_LENGTH, ParseWarning, ParseWarnings, RecordParser, TextSource, code};
use crate::warning::Warning;

/// A protein or DNA sequence with its header. It serves as a query, as a database record, or as one of a pair.
#[derive(Clone)]
pub struct Sequence {
    pub(super) inner: sequence::Sequence,
    /// What [`Self::new`] dropped from the letters.
    dropped: Vec<ParseWarning>,
}

impl Sequence {
    /// Makes a sequence from a FASTA header without its `>`, and letters in either case.
    ///
    /// The letters are read as those of a file are. White space, and numbers that stand apart from the letters, are
    /// ignored. Gaps, dots, other digits and a single final `*` are dropped, and the search, alignment or database that
    /// takes the sequence warns of that. To end a sequence with a stop, write `**`. Any other character is an error,
    /// and so are a sequence without letters and a header of several lines.
    ///
    /// ```
    /// let sequence = swoop_core::Sequence::new("P69905 Hemoglobin alpha", "MVLSPADKTN VKAAWGKVGA")?;
    /// assert_eq!((sequence.id(), sequence.len()), ("P69905", 20));
    /// # Ok::<(), swoop_core::Error>(())
    /// ```
    pub fn new(header: &str, letters: &str) -> Result<Self> {
        let mut warnings = ParseWarnings::default();
        let mut inner = sequence::Sequence::parse_with_warnings(header, letters, &mut warnings)?;
        if inner.title.contains(['\n', '\r']) {
            return Err(Error::input(format!("sequence {:.80} has a line break in its header", inner.id())));
        }
        inner.validate_and_normalize(Alphabet::Protein)?;
        if inner.residues.len() > MAX_LENGTH {
            return Err(Error::limit(format!("sequence {:.80} is over the limit of {MAX_LENGTH} letters", inner.id())));
        }
        Ok(Self { inner, dropped: warnings.kinds().filter(|&kind| kind != ParseWarning::UOrX).collect() })
    }

    /// The first word of the header.
    pub fn id(&self) -> &str {
        self.inner.id()
    }

    /// The whole header: the id, and then any description.
    pub fn header(&self) -> &str {
        &self.inner.title
    }

    /// The letters, each in the case that it was given in.
    pub fn letters(&self) -> String {
        self.inner.cased_letters().collect()
    }

    /// The number of letters, which is at least 1.
    #[expect(clippy::len_without_is_empty, reason = "no sequence is empty")]
    pub fn len(&self) -> usize {
        self.inner.residues.len()
    }

    /// The warnings that are due once it is known whether the sequence is taken as DNA or as a protein.
    pub(super) fn parse_warnings(&self) -> impl Iterator<Item = ParseWarning> {
        let has_u_or_x = memchr::memchr2(code(b'U'), code(b'X'), &self.inner.residues).is_some();
        self.dropped.iter().copied().chain(has_u_or_x.then_some(ParseWarning::UOrX))
    }
}

/// The warnings about the letters of these sequences, when they are taken to have this alphabet.
pub(super) fn input_warnings<'a>(
    sequences: impl IntoIterator<Item = &'a Sequence>,
    alphabet: Alphabet,
) -> Vec<Warning> {
    let mut warnings = ParseWarnings::default();
    for sequence in sequences {
        sequence.parse_warnings().for_each(|kind| warnings.add(kind, sequence.id()));
    }
    warnings.messages(alphabet)
}

impl fmt::Debug for Sequence {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Sequence").field("header", &self.header()).field("letters", &self.letters()).finish()
    }
}

/// An iterator over the sequences of a FASTA, FASTQ, GenBank, EMBL or PIR file.
///
/// The file may be compressed with gzip, zstd, bzip2 or xz. The format is told from the content, and never from the
/// name. An error names the file and the line, and ends the iteration.
///
/// ```
/// use swoop_core::SequenceReader;
///
/// let mut reader = SequenceReader::new("example", &b">a first\nMKV\nLAA\n>b\nGG-W\n"[..])?;
/// let sequences = reader.by_ref().collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(sequences[0].letters(), "MKVLAA");
/// assert!(reader.warnings()[0].to_string().contains("dropped gaps"));
/// # Ok::<(), swoop_core::Error>(())
/// ```
pub struct SequenceReader<'a> {
    /// `None` after an error.
    parser: Option<RecordParser<'a>>,
    warnings: ParseWarnings,
}

impl<'a> SequenceReader<'a> {
    /// Opens a file, or standard input if the path is `-`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(TextSource::open(path.as_ref())?)
    }

    /// Reads from any stream of bytes. `name` stands for the stream in errors.
    pub fn new(name: &str, bytes: impl Read + Send + 'a) -> Result<Self> {
        TextSource::new(name, bytes).and_then(Self::from_source).map_err(read_error)
    }

    fn from_source(source: TextSource<'a>) -> Result<Self> {
        Ok(Self { parser: Some(RecordParser::new(source)?.keep_case(true)), warnings: ParseWarnings::for_stream() })
    }

    /// What has been dropped or reinterpreted so far, such as gaps and empty records. Each kind has one warning.
    pub fn warnings(&self) -> Vec<Warning> {
        self.warnings.messages(Alphabet::Protein)
    }
}

/// Nothing cancels a reader, so an error of that kind is a broken pipe in its stream.
fn read_error(error: Error) -> Error {
    if error.kind() == ErrorKind::Cancelled { Error::new(ErrorKind::Io, "the input's pipe is broken") } else { error }
}

impl Iterator for SequenceReader<'_> {
    type Item = Result<Sequence>;

    fn next(&mut self) -> Option<Result<Sequence>> {
        let record = self.parser.as_mut()?.next_record(&mut self.warnings).transpose()?;
        self.parser.take_if(|_| record.is_err());
        Some(record.map(|inner| Sequence { inner, dropped: Vec::new() }).map_err(read_error))
    }
}

impl fmt::Debug for SequenceReader<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("SequenceReader").finish_non_exhaustive()
    }
}

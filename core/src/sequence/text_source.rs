//! Turns a file, pipe or request body into plain text for the parsers. It decompresses, converts UTF-16, and refuses a
//! file of the wrong kind by saying what the file is.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::flat_file::FlatFileFormat;
use super::zero_padding::{GzipReader, ZeroTrimReader};
use crate::error::{Error, ErrorContext, Result};
use crate::threads::ReserveBytesFn;

type BoxedReader<'a> = Box<dyn Read + Send + 'a>;

/// Bounds the window that an xz header may ask for; `xz -9e` needs 65 MiB.
const XZ_MEMORY_LIMIT: u64 = 1 << 30;
const MAX_COMPRESSION_LAYERS: usize = 3;

const SWOOP_DATABASE: &str = "a swoop database";
/// Formats that the record parser cannot read: how a file starts, in lower case, and what the error calls the file.
const FOREIGN_FORMATS: &[(&[u8], &str)] = &[
    (b"clustal", "a Clustal alignment"),
    (b"# stockholm", "a Stockholm alignment"),
    (b"last position-specific", "a table of position-specific scores"),
    (b"pssmwithparameters", "a PSSM in ASN.1, from psiblast's -out_pssm in place of -out_ascii_pssm"),
    (b"#nexus", "a NEXUS file"),
    (b"##gff", "a GFF file"),
    (b"@hd\tvn:", "a SAM file"),
    (b"@sq\tsn:", "a SAM file"),
    (b"bam\x01", "a BAM file"),
    (b"<?xml", "an XML file"),
    (b"<", "an HTML page"),
    (b"{\\rtf", "a rich text (RTF) document"),
    (b"{", "a JSON file"),
    (b"%pdf", "a PDF document"),
    (b"pk\x03\x04", "a Word or Excel document or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "a Word or Excel document"),
    (b"\x89swoopdb", SWOOP_DATABASE),
    (b"m\x18\xee\x15\xa4\xf8j\x02", "a DIAMOND database, whose sequences `diamond getseq -d FILE` prints"),
    (b"version https://git-lfs", "a Git LFS pointer"),
];

/// The [`FOREIGN_FORMATS`] that `search` does read, each with the flag that takes it.
const FORMAT_FLAGS: [(&[u8], &str); 3] =
    [(b"clustal", "msa"), (b"# stockholm", "msa"), (b"last position-specific", "pssm")];

/// A named stream of text.
pub struct TextSource<'a> {
    pub(super) name: String,
    pub(super) text: BoxedReader<'a>,
    pub(super) flat_format: Option<FlatFileFormat>,
}

impl<'a> TextSource<'a> {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_for_flag(None, path)
    }

    /// [`Self::open`], which also accepts the formats that `flag` takes: "msa" or "pssm".
    pub fn open_for_flag(flag: Option<&str>, path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new_for_flag(flag, "standard input", io::stdin());
        }
        let name = path.display().to_string();
        Self::new_for_flag(flag, &name, File::open(path).context(&name)?)
    }

    /// Detects the compression and the format from the content alone. `name` is only for messages.
    pub fn new(name: &str, bytes: impl Read + Send + 'a) -> Result<Self> {
        Self::new_for_flag(None, name, bytes)
    }

    /// [`Self::new`], which also accepts the formats that `flag` takes.
    pub fn new_for_flag(flag: Option<&str>, name: &str, bytes: impl Read + Send + 'a) -> Result<Self> {
        Self::new_limited(None, flag, name, bytes)
    }

    /// [`Self::new_for_flag`], which charges `allowance` for the bytes that come out of each layer of compression.
    pub fn new_limited(
        allowance: Option<ReserveBytesFn>,
        flag: Option<&str>,
        name: &str,
        bytes: impl Read + Send + 'a,
    ) -> Result<Self> {
        let (text, flat_format) =
            decompress(Box::new(bytes), allowance).and_then(|stream| transcode(stream, flag)).context(name)?;
        Ok(Self { name: name.to_owned(), text, flat_format })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The whole text, of at most `limit` bytes. This is for files that are not read record by record, such as a
    /// matrix.
    pub fn read_all(self, limit: usize) -> Result<String> {
        let mut bytes = Vec::new();
        self.text.take(limit as u64 + 1).read_to_end(&mut bytes).context(&self.name)?;
        if bytes.len() > limit {
            return Err(Error::limit(format!("the file is over the limit of {limit} bytes")).context(&self.name));
        }
        Ok(decode_text(&bytes).0)
    }
}

/// Decodes UTF-8, and any bytes that are not UTF-8 as Windows-1252. Also gives whether there were such bytes.
pub fn decode_text(bytes: &[u8]) -> (String, bool) {
    let mut text = String::with_capacity(bytes.len());
    let mut is_windows_1252 = false;
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &encoding_rs::WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        is_windows_1252 |= !chunk.invalid().is_empty();
    }
    (text, is_windows_1252)
}

/// The first bytes of a stream, and the stream with them put back.
fn peek(mut stream: BoxedReader) -> io::Result<(Vec<u8>, BoxedReader)> {
    let mut head = Vec::new();
    stream.by_ref().take(512).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

fn decompress(mut stream: BoxedReader, allowance: Option<ReserveBytesFn>) -> Result<BoxedReader> {
    for _ in 0..=MAX_COMPRESSION_LAYERS {
        let (head, inner) = peek(stream)?;
        let (format, decoder): (_, BoxedReader) = match head[..] {
            [0x1f, 0x8b, ..] => ("gzip", Box::new(GzipReader::new(inner))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                ("zstd", Box::new(zstd::Decoder::new(inner)?))
            }
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(inner))),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                let state = liblzma::stream::Stream::new_stream_decoder(XZ_MEMORY_LIMIT, liblzma::stream::CONCATENATED);
                ("xz", Box::new(liblzma::read::XzDecoder::new_stream(inner, state.map_err(Error::input)?)))
            }
            _ => return Ok(inner),
        };
        stream = Box::new(Decompressor { format, decoder, allowance: allowance.clone() });
    }
    Err(Error::input(format!("the file is compressed more than {MAX_COMPRESSION_LAYERS} times over")))
}

/// One layer of compression. It names the format in the decoder's errors, and charges the allowance for its output.
struct Decompressor<'a> {
    format: &'static str,
    decoder: BoxedReader<'a>,
    allowance: Option<ReserveBytesFn>,
}

impl Read for Decompressor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            // An outer layer's allowance has run out.
            _ if error.get_ref().is_some_and(|inner| inner.is::<Error>()) => error,
            _ => {
                let message = format!("the {} data is cut short or damaged ({error})", self.format);
                io::Error::new(io::ErrorKind::InvalidData, message)
            }
        })?;
        self.allowance.as_ref().map_or(Ok(()), |allowance| allowance(count)).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// Converts UTF-16 to UTF-8, drops the zeros at the end, refuses foreign formats, and detects flat files.
fn transcode<'a>(stream: BoxedReader<'a>, flag: Option<&str>) -> Result<(BoxedReader<'a>, Option<FlatFileFormat>)> {
    let (head, stream) = peek(stream)?;
    let bomless_encoding = match head[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Error::input("this is UTF-32 text; save it as UTF-8"));
        }
        [1..=127, 0, 1..=127, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    let decoder =
        DecodeReaderBytesBuilder::new().encoding(bomless_encoding).utf8_passthru(true).strip_bom(true).build(stream);
    let (head, text) = peek(Box::new(ZeroTrimReader::new(decoder)))?;
    let start = head.trim_ascii_start().to_ascii_lowercase();
    let message =
        match (foreign_format(&head, &start), FORMAT_FLAGS.iter().find(|(prefix, _)| start.starts_with(prefix))) {
            (Some(kind), Some(&(_, wanted))) if flag != Some(wanted) => {
                format!("this is {kind}, which is for `search --{wanted}`; save sequences as FASTA")
            }
            (Some(kind), None) if flag.is_some() => format!("this is {kind}, not plain text that swoop reads"),
            (Some(SWOOP_DATABASE), None) => {
                format!("this is {SWOOP_DATABASE}, not sequences as text; give it to -d, and not compressed")
            }
            (Some(kind), None) => format!("this is {kind}, not plain text that swoop reads; save sequences as FASTA"),
            _ => return Ok((text, FlatFileFormat::detect(head.trim_ascii_start()))),
        };
    Err(Error::input(message))
}

/// What to call a file that is not sequences as text. `start` is `head` in lower case, without leading white space.
fn foreign_format(head: &[u8], start: &[u8]) -> Option<&'static str> {
    match FOREIGN_FORMATS.iter().find(|(prefix, _)| start.starts_with(prefix)) {
        Some(&(_, kind)) => Some(kind),
        None if start.starts_with(b"\x7felf") => Some("a binary file"),
        None if !head.contains(&0) || start.starts_with(b">") => None,
        None if head.get(257..262) == Some(b"ustar") => Some("a tar archive"),
        None => Some("a binary file"),
    }
}

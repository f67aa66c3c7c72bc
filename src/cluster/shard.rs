//! Shard files. `swoop search --shard` writes the hits of one share of a database, and `swoop merge` combines all the
//! shares into one report. `ShardEntry` in `cluster.proto` specifies the format.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use prost::Message;
use swoop_core::internal::database::{BlastOrigin, DatabaseSummary};
use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::options::{OptionGroup, SearchOptions};
use swoop_core::internal::report::{OutputFormat, ReportWriter};
use swoop_core::internal::results::{RankableHit, ResultChunk, TopHits, tie_warning};
use swoop_core::internal::search::Search;
use swoop_core::internal::sequence::{Query, Sequence, decode};
use twox_hash::XxHash3_64;

use super::proto::{ShardEntry, ShardHeader, ShardQuery, shard_entry::Entry};
use super::{VERSION, public};
use crate::wire::{self, hits};

/// A shard file's first bytes. The next byte is the format's version: 1, or 2 if the header lists required options.
const MAGIC: &[u8] = b"\x89SWOOPSH";
const NEWEST_VERSION: u8 = 2;

/// One of `count` shares of a database, as in `--shard I/N`.
#[derive(Clone, Copy)]
pub struct Shard {
    /// From 1.
    pub index: u32,
    pub count: u32,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
        numbers
            .filter(|&(index, count)| (1..=count).contains(&index))
            .map(|(index, count)| Self { index, count })
            .ok_or("expected I/N, with I from 1 to N")
    }
}

/// Writes a search's result chunks as a shard file.
pub struct ShardWriter {
    encoder: zstd::Encoder<'static, Vec<u8>>,
    /// Whether the current query's entry has been written, and more of its chunks are to come.
    inside_query: bool,
}

impl ShardWriter {
    pub fn new(Shard { index, count }: Shard, search: &Search, format: &OutputFormat) -> Result<Self> {
        let options = SearchOptions { no_screen: false, write_pssm: false, ..search.options().clone() };
        // The origin is left out, so that shards still match if each node has built the database for itself.
        let summary = DatabaseSummary { origin: BlastOrigin::default(), ..search.database().summary().clone() };
        let needs = options.required_features();
        let database = wire::database(String::new(), &summary);
        let head = [MAGIC, &[if needs.is_empty() { 1 } else { NEWEST_VERSION }]].concat();
        let mut writer = Self { encoder: zstd::Encoder::new(head, 1)?, inside_query: false };
        writer.encoder.include_checksum(true)?;
        let version = VERSION.to_owned();
        let format = format.text.clone();
        writer.write_entry(Entry::Header(ShardHeader {
            index,
            count,
            version,
            database: Some(database),
            options: Some((&options).into()),
            format,
            needs,
        }))?;
        Ok(writer)
    }

    fn write_entry(&mut self, entry: Entry) -> io::Result<()> {
        let bytes = ShardEntry { entry: Some(entry) }.encode_to_vec();
        self.encoder.write_all(&(bytes.len() as u64).to_le_bytes())?;
        self.encoder.write_all(&bytes)
    }

    pub fn write_chunk(&mut self, out: &mut dyn Write, query: &Query, chunk: &ResultChunk) -> io::Result<()> {
        if !std::mem::replace(&mut self.inside_query, !chunk.is_last) {
            let is_plain = query.pssm.is_none() && query.lowercase.is_empty();
            let table_hash =
                if is_plain { 0 } else { XxHash3_64::oneshot(&public::Sequence::from(query).encode_to_vec()) };
            self.write_entry(Entry::Query(ShardQuery {
                title: query.title.clone(),
                residues: decode(&query.residues),
                table_hash,
                qualities: query.qualities.clone(),
            }))?;
        }
        hits::responses("", query, chunk.clone())
            .into_iter()
            .try_for_each(|response| self.write_entry(Entry::Response(response)))?;
        out.write_all(&std::mem::take(self.encoder.get_mut()))
    }

    pub fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.encoder.finish()?)
    }
}

/// Reads one shard file, a query at a time.
struct ShardReader {
    name: String,
    header: ShardHeader,
    /// The header's options, decoded. Shards are compared by these, since releases differ in whether a message spells
    /// out a default.
    options: SearchOptions,
    entries: Box<dyn BufRead>,
}

fn damaged() -> Error {
    Error::input("the shard is cut short or damaged; run it again")
}

impl ShardReader {
    fn open(path: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let mut magic = Vec::new();
        Read::take(&mut file, MAGIC.len() as u64 + 1).read_to_end(&mut magic)?;
        match magic.strip_prefix(MAGIC) {
            Some([1..=NEWEST_VERSION]) => {}
            Some([_]) => return Err(Error::input("the shard is from a newer swoop")),
            _ => return Err(Error::input("this is not a shard from `swoop search --shard`")),
        }
        let mut reader = Self {
            name: path.display().to_string(),
            header: ShardHeader::default(),
            options: SearchOptions::default(),
            entries: Box::new(BufReader::new(zstd::Decoder::new(file)?)),
        };
        let Some(Entry::Header(header)) = reader.read_entry()? else { return Err(damaged()) };
        if let Some(unknown) = header.needs.iter().find(|name| !SearchOptions::names().contains(name)) {
            return Err(Error::input(format!("the shard is from a newer swoop, which has --{unknown:.80}")));
        }
        let options = (&header.options.clone().unwrap_or_default()).try_into()?;
        Ok(Self { header, options, ..reader })
    }

    /// The next entry. `None` comes only after the zstd frame's checksum has passed.
    fn read_entry(&mut self) -> Result<Option<Entry>> {
        if self.entries.fill_buf().map_err(|_| damaged())?.is_empty() {
            return Ok(None);
        }
        let mut length = [0; 8];
        let mut bytes = Vec::new();
        self.entries.read_exact(&mut length).map_err(|_| damaged())?;
        Read::take(&mut self.entries, u64::from_le_bytes(length)).read_to_end(&mut bytes).map_err(|_| damaged())?;
        ShardEntry::decode(&bytes[..]).ok().and_then(|entry| entry.entry).map(Some).ok_or_else(damaged)
    }

    /// Reads the next query, and adds its hits to `merged`.
    fn read_query(&mut self, merged: &mut ResultChunk) -> Result<Option<ShardQuery>> {
        let query = match self.read_entry()? {
            None => return Ok(None),
            Some(Entry::Query(query)) => query,
            Some(_) => return Err(damaged()),
        };
        let mut assembler = hits::WireHitDecoder::default();
        while let Some(Entry::Response(response)) = self.read_entry()? {
            let chunk = assembler.decode_chunk(response);
            merged.hits.extend(chunk.hits);
            merged.selected_space = merged.selected_space.or(chunk.selected_space);
            if chunk.is_last {
                return Ok(Some(query));
            }
        }
        Err(damaged())
    }
}

/// Merges all the shard files of one search, a query at a time.
pub struct ShardMerger {
    readers: Vec<ShardReader>,
    top: usize,
}

impl ShardMerger {
    /// Opens the shards, and checks that they are all those of one search. Also returns a writer for the output format
    /// that the search asked for.
    pub fn open(paths: &[PathBuf]) -> Result<(Self, ReportWriter)> {
        let mut readers: Vec<_> =
            paths.iter().map(|path| ShardReader::open(path).context(path.display())).collect::<Result<_>>()?;
        readers.sort_by_key(|reader| reader.header.index);
        let first = readers.first().ok_or_else(|| Error::usage("no shard was given"))?;
        for pair in readers.windows(2) {
            let (a, b) = (&pair[0].header, &pair[1].header);
            let differences = [
                (a.count != b.count, "have different numbers of shards"),
                (a.version != b.version, "come from different versions of swoop"),
                (a.database != b.database, "come from different databases"),
                (
                    (&pair[0].options, &a.format) != (&pair[1].options, &b.format),
                    "come from searches with different options",
                ),
                (a.index == b.index, "are the same shard, repeated"),
            ];
            if let Some((_, difference)) = differences.iter().find(|(differs, _)| *differs) {
                return Err(Error::input(format!("{} and {} {difference}", pair[0].name, pair[1].name)));
            }
        }
        let ShardHeader { count, database, format, .. } = first.header.clone();
        if let Some(missing) =
            (1..=count).find(|&index| readers.get(index as usize - 1).is_none_or(|reader| reader.header.index != index))
        {
            return Err(Error::input(format!("shard {missing}/{count} is missing")));
        }
        let database: public::Database = database.unwrap_or_default();
        let report =
            ReportWriter::for_search(&format.parse().map_err(Error::input)?, (&database).try_into()?, &first.options)?;
        Ok((Self { top: first.options.top.get(), readers }, report))
    }

    /// The next query, and its best hits from all the shards.
    pub fn next_query(&mut self) -> Result<Option<(Sequence, ResultChunk)>> {
        let mut merged = ResultChunk::default();
        let mut best = TopHits::new(self.top);
        let mut first = None;
        for reader in &mut self.readers {
            let query = reader.read_query(&mut merged).context(&reader.name)?;
            let (name, expected) = first.get_or_insert_with(|| (reader.name.clone(), query.clone()));
            if query != *expected {
                return Err(Error::input(format!("{name} and {} come from different queries", reader.name)));
            }
            best.hits.append(&mut merged.hits);
            best.truncate();
        }
        let Some((_, Some(ShardQuery { title, residues, qualities, .. }))) = first else { return Ok(None) };
        // Parsing drops a final `*`, so one is added to protect a `*` that is the query's last letter.
        let mut query = Sequence::parse(&title, &(residues + "*"))?;
        if qualities.len() == query.residues.len() && qualities.iter().all(u8::is_ascii_graphic) {
            query.qualities = qualities;
        }
        let tied = best.hits.iter().max_by_key(|hit| hit.ranking_key()).filter(|last| best.tie_test()(last));
        let warnings = Vec::from_iter(tied.and_then(|last| tie_warning(&query, last.best.evalue)));
        let hits = best.into_sorted();
        Ok(Some((query, ResultChunk { total_hits: hits.len(), hits, warnings, is_last: true, ..merged })))
    }
}

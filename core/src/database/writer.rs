//! Builds a database, for `makedb`, for the cache of BLAST databases, and for a search that is given sequence files.
//! Residues and titles wait in spools (temporary files) until all input has been read; the heap holds only an index.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use twox_hash::{XxHash3_64, XxHash3_128};

use super::format::{self, BLOCK_BYTES, BlastOrigin, DatabaseSection, FileHeader, NO_ORDINAL, ResidueChecksumBlock};
use super::section_writer::SectionWriter;
use super::spool::MmapSpool;
use super::{Database, DatabaseInput};
use crate::blastdb::BlastDb;
use crate::bundle;
use crate::error::{Error, Result};
use crate::sequence::{
    Alphabet, AlphabetDetector, BlastRecordMeta, ParseWarning, ParseWarnings, RecordParser, Sequence, TextSource,
};
use crate::warning::{Warning, WarningKind};

/// Where a record's letters are in the residue spool. The field order is the sort order, which puts records in order of
/// length and identical sequences next to each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SpooledRecord {
    length: u32,
    hash: u64,
    record: u32,
    offset: u64,
}

/// Collects records from any number of inputs, and then writes them as one database.
pub struct DatabaseWriter {
    folder: PathBuf,
    declared_alphabet: Option<Alphabet>,
    /// Whether the user declared the alphabet, and not a database among the inputs.
    is_user_declared: bool,
    makes_bundles: bool,
    residues: MmapSpool,
    titles: MmapSpool,
    index: Vec<SpooledRecord>,
    title_starts: Vec<u64>,
    /// [`DatabaseSection::BlastMetaStarts`] so far. Empty until a record has a [`BlastRecordMeta`].
    meta_starts: Vec<u64>,
    meta_words: Vec<u32>,
    /// The origin of each input.
    origins: Vec<BlastOrigin>,
    letter_counts: AlphabetDetector,
    content_hasher: XxHash3_128,
    warnings: ParseWarnings,
    /// The error to give if the alphabet turns out to be DNA.
    non_dna_error: Option<Error>,
    /// The names of the inputs that had no sequences.
    empty_inputs: Vec<String>,
}

impl DatabaseWriter {
    /// Temporary files go into `folder`. Only proteins are bundled.
    pub fn new(folder: &Path, declared_alphabet: Option<Alphabet>, makes_bundles: bool) -> Self {
        Self {
            folder: folder.to_owned(),
            declared_alphabet,
            is_user_declared: declared_alphabet.is_some(),
            makes_bundles,
            residues: MmapSpool::new(folder),
            titles: MmapSpool::new(folder),
            index: Vec::new(),
            title_starts: vec![0],
            meta_starts: Vec::new(),
            meta_words: Vec::new(),
            origins: Vec::new(),
            letter_counts: AlphabetDetector::default(),
            content_hasher: XxHash3_128::new(),
            warnings: ParseWarnings::default(),
            non_dna_error: None,
            empty_inputs: Vec::new(),
        }
    }

    pub fn add(&mut self, input: DatabaseInput) -> Result<()> {
        match input {
            DatabaseInput::Native(database) => self.add_database(&database),
            DatabaseInput::Blast(database) => self.add_blast(&database),
            DatabaseInput::Sequences(source) => self.add_sequences(source),
        }
    }

    /// The first database among the inputs declares the alphabet, unless the user has.
    fn declare_alphabet(&mut self, input_alphabet: Alphabet, name: &str) -> Result<()> {
        let alphabet = *self.declared_alphabet.get_or_insert(input_alphabet);
        let cause = format!("it holds {input_alphabet}, and the new database {alphabet}");
        if alphabet == input_alphabet {
            return Ok(());
        }
        Err(Error::usage(format!("{cause}; to change the alphabet, build from the sequence files")).context(name))
    }

    pub(super) fn add_blast(&mut self, database: &BlastDb) -> Result<()> {
        self.declare_alphabet(database.alphabet, &database.name)?;
        let (title, date) = (database.title.clone(), database.date().to_owned());
        self.origins.push(BlastOrigin { title, date, fingerprint: database.fingerprint() });
        let before = self.index.len();
        database.for_each_record(&mut |record, meta| self.push(&record, Some(&meta)))?;
        if self.index.len() == before {
            self.empty_inputs.push(database.name.clone());
        }
        Ok(())
    }

    fn add_database(&mut self, database: &Database) -> Result<()> {
        self.declare_alphabet(database.alphabet(), &database.name)?;
        self.origins.push(database.summary().origin.clone());
        let mut subjects = vec![None; database.summary().records as usize];
        for subject in 0..database.subject_count() {
            database.records(subject).iter().for_each(|&record| subjects[record as usize] = Some(subject));
        }
        for (subject, record) in subjects.into_iter().zip(0..) {
            let subject = subject.ok_or_else(|| format::damaged("its index").context(&database.name))?;
            let sequence = Sequence::new(database.title(record)?, database.sequences().residues(subject)?.to_vec());
            self.push(&sequence, database.blast_meta(record).as_ref())?;
        }
        Ok(())
    }

    fn add_sequences(&mut self, source: TextSource) -> Result<()> {
        let name = source.name().to_owned();
        let before = self.index.len();
        self.origins.push(BlastOrigin::default());
        let mut parser = RecordParser::new(source)?;
        while let Some(record) = parser.next_record(&mut self.warnings)? {
            self.add_parsed(&record, parser.non_dna_error())?;
        }
        self.non_dna_error = self.non_dna_error.take().or(parser.non_dna_error().cloned());
        if self.index.len() == before {
            self.empty_inputs.push(name);
        }
        Ok(())
    }

    /// Adds a sequence that was not read from a file, with the warnings from parsing its letters.
    pub fn add_sequence(&mut self, record: &Sequence, warnings: impl Iterator<Item = ParseWarning>) -> Result<()> {
        if self.origins.last() != Some(&BlastOrigin::default()) {
            self.origins.push(BlastOrigin::default());
        }
        warnings.for_each(|kind| self.warnings.add(kind, record.id()));
        self.warnings.check_repeated_id(record.id());
        if self.non_dna_error.is_none() {
            self.non_dna_error = record.check_letters(Alphabet::Dna).err();
        }
        self.add_parsed(record, self.non_dna_error.clone().as_ref())
    }

    /// `non_dna_error` is the error to give if the input so far has to be DNA.
    fn add_parsed(&mut self, record: &Sequence, non_dna_error: Option<&Error>) -> Result<()> {
        if let (Some(Alphabet::Dna), Some(error)) = (self.declared_alphabet, non_dna_error) {
            return Err(error.clone());
        }
        if !self.is_user_declared && record.looks_like_dna() {
            self.warnings.add(ParseWarning::DnaAsProtein, record.id());
        }
        self.push(record, None)
    }

    /// Appends a record as it is, without checking its letters.
    pub fn push(&mut self, Sequence { title, residues, .. }: &Sequence, meta: Option<&BlastRecordMeta>) -> Result<()> {
        let record = u32::try_from(self.index.len()).ok().filter(|&record| record < u32::MAX);
        let record = record.ok_or_else(|| Error::limit(format!("a database holds at most {} records", u32::MAX)))?;
        let offset = self.spooled_residues();
        self.index.push(SpooledRecord {
            length: residues.len() as u32,
            hash: XxHash3_64::oneshot(residues),
            record,
            offset,
        });
        self.title_starts.push(self.title_starts[record as usize] + title.len() as u64);
        self.letter_counts.add(residues);
        for part in [title.as_bytes(), residues] {
            self.content_hasher.write(&(part.len() as u32).to_le_bytes());
            self.content_hasher.write(part);
        }
        if let Some(BlastRecordMeta { ordinal, taxa }) = meta {
            let start = self.meta_words.len();
            self.meta_starts.resize(record as usize + 1, start as u64);
            self.meta_words.push(ordinal.unwrap_or(NO_ORDINAL));
            self.meta_words.extend_from_slice(taxa);
            self.meta_starts.push(self.meta_words.len() as u64);
        }
        self.residues.write_all(residues)?;
        Ok(self.titles.write_all(title.as_bytes())?)
    }

    fn spooled_residues(&self) -> u64 {
        self.index.last().map_or(0, |last| last.offset + u64::from(last.length))
    }

    /// Builds a temporary database, in memory or in a nameless file.
    pub fn into_database(self) -> Result<Database> {
        let mut spool = MmapSpool::new(&self.folder);
        let warnings = self.write(&mut spool)?;
        Ok(Database { warnings, ..Database::from_map(spool.into_map()?, "the temporary database")? })
    }

    /// Writes the database, and gives the warnings about its input.
    pub fn write(mut self, file: impl Write + Seek) -> Result<Vec<Warning>> {
        let (alphabet, warnings) = self.finish_input()?;
        if alphabet == Alphabet::Dna && self.warnings.has(ParseWarning::UOrX) {
            self.normalize_dna()?;
        }
        self.warnings = ParseWarnings::default();
        let total_residues = self.spooled_residues();
        let (spool, titles) = (self.residues.into_map()?, self.titles.into_map()?);
        let residues_of = |entry: &SpooledRecord| &spool[entry.offset as usize..][..entry.length as usize];
        let is_same_sequence =
            |a: &SpooledRecord, b: &SpooledRecord| a.hash == b.hash && residues_of(a) == residues_of(b);
        self.index.par_sort_unstable();

        let mut subjects = Vec::new();
        let mut record_starts = vec![0_u32];
        for records in self.index.chunk_by(is_same_sequence) {
            record_starts.push(record_starts[subjects.len()] + records.len() as u32);
            subjects.push(residues_of(&records[0]));
        }
        let is_bundled = self.makes_bundles && alphabet == Alphabet::Protein;
        let bundles = if is_bundled { bundle::find_bundles(&subjects) } else { Vec::new() };

        let mut out =
            SectionWriter::new(file, DatabaseSection::count(!bundles.is_empty(), !self.meta_words.is_empty()))?;
        let mut starts = vec![0_u64];
        let mut blocks = Vec::<ResidueChecksumBlock>::new();
        let mut block = Vec::new();
        for (subject, residues) in subjects.iter().enumerate() {
            block.extend_from_slice(residues);
            starts.push(starts[subject] + residues.len() as u64);
            if block.len() >= BLOCK_BYTES || subject + 1 == subjects.len() {
                alphabet.normalize(&mut block);
                let first = blocks.last().map_or(0, |previous| previous.end);
                blocks.push(ResidueChecksumBlock {
                    first,
                    end: subject as u32 + 1,
                    checksum: XxHash3_64::oneshot(&block),
                });
                out.write(&block)?;
                block.clear();
            }
        }
        out.end_section(DatabaseSection::Residues, 0);
        out.add(DatabaseSection::SubjectStarts, &starts)?;
        out.add(DatabaseSection::ResidueBlocks, &blocks)?;
        out.add(DatabaseSection::RecordStarts, &record_starts)?;
        out.add(DatabaseSection::SubjectRecords, &self.index.iter().map(|entry| entry.record).collect::<Vec<_>>())?;
        out.add(DatabaseSection::TitleStarts, &self.title_starts)?;
        out.add_in_blocks([DatabaseSection::Titles, DatabaseSection::TitleChecksums], [&titles].into_iter())?;
        if !bundles.is_empty() {
            out.add_bundles(&bundles, &subjects)?;
        }
        if !self.meta_words.is_empty() {
            self.meta_starts.resize(self.index.len() + 1, self.meta_words.len() as u64);
            out.add(DatabaseSection::BlastMetaStarts, &self.meta_starts)?;
            out.add(DatabaseSection::BlastMetaWords, &self.meta_words)?;
            out.add(
                DatabaseSection::Origin,
                &if let [origin] = &self.origins[..] { origin.to_bytes() } else { BlastOrigin::default().to_bytes() },
            )?;
            self.content_hasher.write(bytemuck::cast_slice(&self.meta_starts));
            self.content_hasher.write(bytemuck::cast_slice(&self.meta_words));
        }

        self.content_hasher.write(&[alphabet as u8]);
        out.finish(FileHeader {
            magic: format::MAGIC,
            version: format::VERSION,
            section_count: 0,
            file_length: 0,
            residues: total_residues,
            records: self.index.len() as u32,
            subjects: subjects.len() as u32,
            max_length: self.index.last().map_or(0, |entry| entry.length),
            alphabet: alphabet as u32,
            content_hash: self.content_hasher.finish_128().to_le_bytes(),
        })?;
        Ok(warnings)
    }

    /// Spools the records again with U as T and X as N, so that the hashes are those of the stored letters. A database
    /// that is rebuilt from this one then has the same bytes.
    fn normalize_dna(&mut self) -> Result<()> {
        let [residues, titles] =
            [&mut self.residues, &mut self.titles].map(|spool| std::mem::replace(spool, MmapSpool::new(&self.folder)));
        let (residues, titles) = (residues.into_map()?, titles.into_map()?);
        let starts = std::mem::replace(&mut self.title_starts, vec![0]);
        self.content_hasher = XxHash3_128::new();
        for (entry, title) in std::mem::take(&mut self.index).into_iter().zip(starts.windows(2)) {
            let title = String::from_utf8_lossy(&titles[title[0] as usize..title[1] as usize]);
            let mut record = Sequence::new(title, residues[entry.offset as usize..][..entry.length as usize].to_vec());
            Alphabet::Dna.normalize(&mut record.residues);
            self.push(&record, None)?;
        }
        Ok(())
    }

    /// Decides the alphabet and gives the warnings, once all input has been read.
    fn finish_input(&mut self) -> Result<(Alphabet, Vec<Warning>)> {
        if self.index.is_empty() {
            return Err(Error::input("there are no sequences").context(self.empty_inputs.join(", ")));
        }
        let alphabet = self.declared_alphabet.unwrap_or(self.letter_counts.guess_alphabet());
        if let (Alphabet::Dna, Some(error)) = (alphabet, &self.non_dna_error) {
            return Err(Error::input(format!(
                "{error}, yet 90% of the letters are ACGTUN; for proteins, say --alphabet protein"
            )));
        }
        let mut warnings = self.warnings.messages(alphabet);
        let empty = |name| Warning::new(WarningKind::Input, format_args!("{name} has no sequences"));
        warnings.extend(self.empty_inputs.iter().map(empty));
        let guess = self.letter_counts.guess_warning().filter(|_| self.declared_alphabet.is_none());
        warnings.extend(guess.map(|message| Warning::new(WarningKind::GuessedAlphabet, message)));
        warnings.iter().for_each(|warning| tracing::warn!("database: {warning}"));
        Ok((alphabet, warnings))
    }
}

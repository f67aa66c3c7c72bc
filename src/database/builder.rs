//! Builds a database. Residues and titles wait in temporary files; the heap holds only an index.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use twox_hash::{XxHash3_64, XxHash3_128};

use super::format::{self, BLOCK, Batch, Header, Origin, PARSED, Section};
use super::sections::Sections;
use super::spool::Spool;
use super::{Database, Input};
use crate::blastdb::BlastDb;
use crate::bundle;
use crate::error::{Error, Result};
use crate::sequence::{Alphabet, Census, Label, Note, Notes, Reader, Sequence, Source};

/// A record's place in the residue spool. The field order is the sort order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Spooled {
    length: u32,
    hash: u64,
    record: u32,
    offset: u64,
}

pub struct Builder {
    folder: PathBuf,
    declared: Option<Alphabet>,
    /// Whether the user declared it, and not an input.
    is_told: bool,
    is_bundled: bool,
    residues: Spool,
    titles: Spool,
    index: Vec<Spooled>,
    title_starts: Vec<u64>,
    /// Empty until a record has a label, and then as the file has them.
    label_starts: Vec<u64>,
    labels: Vec<u32>,
    /// Of each input.
    origins: Vec<Origin>,
    census: Census,
    content: XxHash3_128,
    notes: Notes,
    not_dna: Option<Error>,
    empty_inputs: Vec<String>,
}

impl Builder {
    /// Temporary files go into `folder`. Only proteins are bundled.
    pub fn new(folder: &Path, declared: Option<Alphabet>, is_bundled: bool) -> Self {
        Self {
            folder: folder.to_owned(),
            declared,
            is_told: declared.is_some(),
            is_bundled,
            residues: Spool::new(folder),
            titles: Spool::new(folder),
            index: Vec::new(),
            title_starts: vec![0],
            label_starts: Vec::new(),
            labels: Vec::new(),
            origins: Vec::new(),
            census: Census::default(),
            content: XxHash3_128::new(),
            notes: Notes::default(),
            not_dna: None,
            empty_inputs: Vec::new(),
        }
    }

    pub fn add(&mut self, input: Input) -> Result<()> {
        match input {
            Input::Built(database) => self.add_records(&database),
            Input::Blast(database) => self.add_blast(&database),
            Input::Sequences(source) => self.add_sequences(source),
        }
    }

    /// The first database among the inputs declares the alphabet, unless the user has.
    fn declare(&mut self, own: Alphabet, name: &str) -> Result<()> {
        let alphabet = *self.declared.get_or_insert(own);
        let cause = format!("it holds {own}, and the new database {alphabet}");
        if alphabet == own {
            return Ok(());
        }
        Err(Error::usage(format!("{cause}; to change the alphabet, build from the sequence files")).about(name))
    }

    pub(super) fn add_blast(&mut self, database: &BlastDb) -> Result<()> {
        self.declare(database.alphabet, &database.name)?;
        let (title, date) = (database.title.clone(), database.date().to_owned());
        self.origins.push(Origin { title, date, fingerprint: database.fingerprint() });
        let before = self.index.len();
        database.read(&mut |record, label| self.push(&record, Some(&label)))?;
        if self.index.len() == before {
            self.empty_inputs.push(database.name.clone());
        }
        Ok(())
    }

    fn add_records(&mut self, database: &Database) -> Result<()> {
        self.declare(database.alphabet(), &database.name)?;
        self.origins.push(database.summary().origin.clone());
        let mut subjects = vec![None; database.summary().records as usize];
        for subject in 0..database.subject_count() {
            database.records(subject).iter().for_each(|&record| subjects[record as usize] = Some(subject));
        }
        for (subject, record) in subjects.into_iter().zip(0..) {
            let subject = subject.ok_or_else(|| format::damaged("its index").about(&database.name))?;
            let sequence = Sequence::new(database.title(record)?, database.bank().residues(subject)?.to_vec());
            self.push(&sequence, database.label(record).as_ref())?;
        }
        Ok(())
    }

    fn add_sequences(&mut self, source: Source) -> Result<()> {
        let (name, before) = (source.name().to_owned(), self.index.len());
        self.origins.push(Origin::default());
        let mut reader = Reader::new(source)?;
        while let Some(record) = reader.read(&mut self.notes)? {
            if let (Some(Alphabet::Dna), Some(error)) = (self.declared, reader.not_dna()) {
                return Err(error.clone());
            }
            if !self.is_told && record.is_stray_dna() {
                self.notes.add(Note::Dna, record.id());
            }
            self.push(&record, None)?;
        }
        self.not_dna = self.not_dna.take().or(reader.not_dna().cloned());
        if self.index.len() == before {
            self.empty_inputs.push(name);
        }
        Ok(())
    }

    pub fn push(&mut self, Sequence { title, residues, .. }: &Sequence, label: Option<&Label>) -> Result<()> {
        let record = u32::try_from(self.index.len()).ok().filter(|&record| record < u32::MAX);
        let record = record.ok_or_else(|| Error::limit(format!("a database holds at most {} records", u32::MAX)))?;
        let offset = self.spooled_residues();
        self.index.push(Spooled { length: residues.len() as u32, hash: XxHash3_64::oneshot(residues), record, offset });
        self.title_starts.push(self.title_starts[record as usize] + title.len() as u64);
        self.census.add(residues);
        for part in [title.as_bytes(), residues] {
            self.content.write(&(part.len() as u32).to_le_bytes());
            self.content.write(part);
        }
        if let Some(Label { ordinal, taxa }) = label {
            let start = self.labels.len();
            self.label_starts.resize(record as usize + 1, start as u64);
            self.labels.push(ordinal.unwrap_or(PARSED));
            self.labels.extend_from_slice(taxa);
            self.label_starts.push(self.labels.len() as u64);
        }
        self.residues.write_all(residues)?;
        Ok(self.titles.write_all(title.as_bytes())?)
    }

    fn spooled_residues(&self) -> u64 {
        self.index.last().map_or(0, |last| last.offset + u64::from(last.length))
    }

    /// Builds a database that leaves nothing behind.
    pub fn into_database(self) -> Result<Database> {
        let mut spool = Spool::new(&self.folder);
        self.write(&mut spool)?;
        Database::from_map(spool.into_map()?, "the temporary database")
    }

    pub fn write(mut self, file: impl Write + Seek) -> Result<()> {
        let alphabet = self.conclude()?;
        if alphabet == Alphabet::Dna && self.notes.has(Note::Unusual) {
            self.normalize()?;
        }
        self.notes = Notes::default();
        let total = self.spooled_residues();
        let (spool, titles) = (self.residues.into_map()?, self.titles.into_map()?);
        let residues_of = |entry: &Spooled| &spool[entry.offset as usize..][..entry.length as usize];
        let same = |a: &Spooled, b: &Spooled| a.hash == b.hash && residues_of(a) == residues_of(b);
        self.index.par_sort_unstable();

        let (mut subjects, mut member_starts) = (Vec::new(), vec![0_u32]);
        for records in self.index.chunk_by(same) {
            member_starts.push(member_starts[subjects.len()] + records.len() as u32);
            subjects.push(residues_of(&records[0]));
        }
        let is_bundled = self.is_bundled && alphabet == Alphabet::Protein;
        let bundles = if is_bundled { bundle::arrange(&subjects) } else { Vec::new() };

        let mut out = Sections::new(file, Section::count(!bundles.is_empty(), !self.labels.is_empty()))?;
        let (mut starts, mut batches, mut batch) = (vec![0_u64], Vec::<Batch>::new(), Vec::new());
        for (subject, residues) in subjects.iter().enumerate() {
            batch.extend_from_slice(residues);
            starts.push(starts[subject] + residues.len() as u64);
            if batch.len() >= BLOCK || subject + 1 == subjects.len() {
                alphabet.normalize(&mut batch);
                let first = batches.last().map_or(0, |previous| previous.end);
                batches.push(Batch { first, end: subject as u32 + 1, checksum: XxHash3_64::oneshot(&batch) });
                out.write(&batch)?;
                batch.clear();
            }
        }
        out.close(Section::Residues, 0);
        out.add(Section::SubjectStarts, &starts)?;
        out.add(Section::Batches, &batches)?;
        out.add(Section::MemberStarts, &member_starts)?;
        out.add(Section::Members, &self.index.iter().map(|entry| entry.record).collect::<Vec<_>>())?;
        out.add(Section::TitleStarts, &self.title_starts)?;
        out.add_in_blocks([Section::Titles, Section::TitleSums], [&titles].into_iter())?;
        if !bundles.is_empty() {
            out.add_bundles(&bundles, &subjects)?;
        }
        if !self.labels.is_empty() {
            self.label_starts.resize(self.index.len() + 1, self.labels.len() as u64);
            out.add(Section::LabelStarts, &self.label_starts)?;
            out.add(Section::Labels, &self.labels)?;
            out.add(
                Section::Origin,
                &if let [origin] = &self.origins[..] { origin.bytes() } else { Origin::default().bytes() },
            )?;
            self.content.write(bytemuck::cast_slice(&self.label_starts));
            self.content.write(bytemuck::cast_slice(&self.labels));
        }

        self.content.write(&[alphabet as u8]);
        out.finish(Header {
            magic: format::MAGIC,
            version: format::VERSION,
            sections: 0,
            file_length: 0,
            residues: total,
            records: self.index.len() as u32,
            subjects: subjects.len() as u32,
            longest: self.index.last().map_or(0, |entry| entry.length),
            alphabet: alphabet as u32,
            content_hash: self.content.finish_128().to_le_bytes(),
        })
    }

    /// Spools DNA again with its letters as they are stored, so that a build from the database gives the same bytes.
    fn normalize(&mut self) -> Result<()> {
        let [residues, titles] =
            [&mut self.residues, &mut self.titles].map(|spool| std::mem::replace(spool, Spool::new(&self.folder)));
        let (residues, titles, starts) =
            (residues.into_map()?, titles.into_map()?, std::mem::replace(&mut self.title_starts, vec![0]));
        self.content = XxHash3_128::new();
        for (entry, title) in std::mem::take(&mut self.index).into_iter().zip(starts.windows(2)) {
            let title = String::from_utf8_lossy(&titles[title[0] as usize..title[1] as usize]);
            let mut record = Sequence::new(title, residues[entry.offset as usize..][..entry.length as usize].to_vec());
            Alphabet::Dna.normalize(&mut record.residues);
            self.push(&record, None)?;
        }
        Ok(())
    }

    /// Settles the alphabet and gives the warnings, once all input has been read.
    fn conclude(&mut self) -> Result<Alphabet> {
        if self.index.is_empty() {
            return Err(Error::input("there are no sequences").about(self.empty_inputs.join(", ")));
        }
        let alphabet = self.declared.unwrap_or(self.census.alphabet());
        if let (Alphabet::Dna, Some(error)) = (alphabet, &self.not_dna) {
            return Err(Error::input(format!(
                "{error}, yet 90% of the letters are ACGTUN; for proteins, say --alphabet protein"
            )));
        }
        let empty = self.empty_inputs.iter().map(|name| format!("{name} has no sequences"));
        let doubt = self.census.doubt().filter(|_| self.declared.is_none()).map(str::to_owned);
        for warning in self.notes.warnings(alphabet).into_iter().chain(empty).chain(doubt) {
            tracing::warn!("database: {warning}");
        }
        Ok(alphabet)
    }
}

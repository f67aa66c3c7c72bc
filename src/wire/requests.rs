//! Converts requests, sequences and descriptions of databases to and from their messages. Clients and a cluster's
//! master encode requests; `job` decodes them.

use swoop_core::internal::align::CheckedAlignRequest;
use swoop_core::internal::database::{BlastOrigin, DatabaseSummary};
use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::find;
use swoop_core::internal::options::SearchOptions;
use swoop_core::internal::profile::{PssmInputFormat, PssmPositionBudget};
use swoop_core::internal::report::DatabaseInfo;
use swoop_core::internal::scoring::ScoreMatrix;
use swoop_core::internal::sequence::{Alphabet, ParseWarnings, Query, Sequence, code, pssm};

use super::options::ProtoFields;
use crate::proto;

/// A request of any method, as a message that has not been validated. HTTP searches take this form too.
#[derive(Clone)]
pub enum WireRequest {
    Search(Box<proto::SearchRequest>),
    Align(Box<proto::AlignRequest>),
    Find(proto::FindRequest),
}

impl WireRequest {
    pub fn search(database: &str, queries: &[Query], options: &SearchOptions) -> Self {
        Self::Search(Box::new(proto::SearchRequest {
            queries: queries.iter().map(Into::into).collect(),
            database: database.to_owned(),
            options: Some(options.into()),
        }))
    }

    pub fn align(CheckedAlignRequest { queries, subjects, options, .. }: &CheckedAlignRequest) -> Self {
        Self::Align(Box::new(proto::AlignRequest {
            queries: sequences(queries),
            subjects: sequences(subjects),
            all_pairs: subjects.is_empty(),
            ..options.into()
        }))
    }

    pub fn find(
        database: &str,
        patterns: &[Sequence],
        &find::FindOptions { strands, il_equal, iupac, with_letters }: &find::FindOptions,
    ) -> Self {
        Self::Find(proto::FindRequest {
            patterns: sequences(patterns),
            database: database.to_owned(),
            strand: strands.to_wire(),
            il_equal,
            iupac,
            letters: with_letters,
        })
    }

    /// The warnings from parsing the request's sequences. Errors are left to `ValidatedRequest::new`.
    pub fn input_notes(&self) -> ParseWarnings {
        let mut notes = ParseWarnings::default();
        let subjects = if let Self::Align(request) = self { &request.subjects[..] } else { &[] };
        for message in self.queries().iter().chain(subjects) {
            Sequence::parse_with_warnings(&message.id, &message.residues, &mut notes).ok();
        }
        notes
    }

    /// The queries, which for `Find` are patterns.
    pub fn queries(&self) -> &[proto::Sequence] {
        match self {
            Self::Search(request) => &request.queries,
            Self::Align(request) => &request.queries,
            Self::Find(request) => &request.patterns,
        }
    }
}

fn sequences(sequences: &[Sequence]) -> Vec<proto::Sequence> {
    sequences.iter().map(Into::into).collect()
}

impl TryFrom<&proto::FindRequest> for find::FindOptions {
    type Error = Error;

    fn try_from(request: &proto::FindRequest) -> Result<Self> {
        Ok(Self {
            strands: ProtoFields::from_wire(request.strand, "strand")?,
            il_equal: request.il_equal,
            iupac: request.iupac,
            with_letters: request.letters,
        })
    }
}

/// A message with a sequence's id and description, and no letters yet.
fn titled(sequence: &Sequence) -> proto::Sequence {
    let description = sequence.title[sequence.id().len()..].trim_start().to_owned();
    proto::Sequence { id: sequence.id().to_owned(), description, ..Default::default() }
}

impl From<&Sequence> for proto::Sequence {
    fn from(sequence: &Sequence) -> Self {
        // The receiver drops a final `*`, so one is added to protect a `*` that is the last letter.
        let stop = sequence.residues.last().filter(|&&last| last == code(b'*')).map(|_| '*');
        Self { residues: sequence.cased_letters().chain(stop).collect(), ..titled(sequence) }
    }
}

impl From<&Query> for proto::Sequence {
    fn from(query: &Query) -> Self {
        if query.pssm.is_some() { Self { pssm: pssm::write(query), ..titled(query) } } else { (&query.sequence).into() }
    }
}

impl TryFrom<&proto::Sequence> for Sequence {
    type Error = Error;

    fn try_from(message: &proto::Sequence) -> Result<Self> {
        if !message.pssm.is_empty() || !message.msa.is_empty() {
            return Err(Error::usage(format!("sequence {:.80}: only a search takes a pssm or an msa", message.id)));
        }
        Self::parse(&format!("{} {}", message.id, message.description), &message.residues)
    }
}

/// Decodes a query of a search. A PSSM or an alignment keeps the name in its text, unless the message gives a title.
pub fn query(message: &proto::Sequence, matrix: &ScoreMatrix, pssm_budget: &mut PssmPositionBudget) -> Result<Query> {
    let proto::Sequence { id, description, residues, pssm, msa } = message;
    let (format, text) = match [residues, pssm, msa].map(|text| !text.is_empty()) {
        [_, false, false] => return Sequence::try_from(message).map(Query::from),
        [false, true, false] => (PssmInputFormat::Pssm, pssm),
        [false, false, true] => (PssmInputFormat::Msa, msa),
        _ => return Err(Error::usage(format!("query {id:.80}: set only one of residues, pssm and msa"))),
    };
    let location = format!("the {} of query {id:.80}", format.name());
    let [mut query] =
        <[Query; 1]>::try_from(format.read(text, matrix, pssm_budget).context(&location)?).map_err(|queries| {
            Error::input(format!("it holds {} queries; send each in a message of its own", queries.len()))
                .context(&location)
        })?;
    let title = Sequence::parse(&format!("{id} {description}"), "")?.title;
    if !title.is_empty() {
        query.title = title;
    }
    Ok(query)
}

/// Describes a database, for `ListDatabases` and for the header of a shard file.
pub fn database(name: String, summary: &DatabaseSummary) -> proto::Database {
    proto::Database {
        name,
        alphabet: Some(summary.alphabet).to_wire(),
        records: summary.records.into(),
        residues: summary.residues,
        content_hash: summary.hash_hex(),
        title: summary.origin.title.clone(),
        date: summary.origin.date.clone(),
        fingerprint: summary.origin.fingerprint.clone(),
    }
}

impl TryFrom<&proto::Database> for DatabaseInfo {
    type Error = Error;

    fn try_from(message: &proto::Database) -> Result<Self> {
        let proto::Database { alphabet, records, residues, title, date, fingerprint, .. } = message.clone();
        let alphabet: Option<Alphabet> = ProtoFields::from_wire(alphabet, "alphabet")?;
        Ok(Self {
            alphabet: alphabet.unwrap_or(Alphabet::Protein),
            records,
            residues,
            origin: BlastOrigin { title, date, fingerprint },
        })
    }
}

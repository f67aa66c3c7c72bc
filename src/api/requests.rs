//! Between the core's values and the API's requests.

use crate::align::Comparison;
use crate::database::Summary;
use crate::error::{Error, Result};
use crate::options::{SearchOptions, Wire};
use crate::report::Searched;
use crate::sequence::{Alphabet, Sequence, code, decode};
use crate::{find, proto};

#[derive(Clone)]
pub enum Request {
    Search(Box<proto::SearchRequest>),
    Align(Box<proto::AlignRequest>),
    Find(proto::FindRequest),
}

impl Request {
    pub fn search(database: &str, queries: &[Sequence], options: &SearchOptions) -> Self {
        Self::Search(Box::new(proto::SearchRequest {
            queries: sequences(queries),
            database: database.to_owned(),
            options: Some(options.into()),
        }))
    }

    pub fn align(Comparison { queries, subjects, options, .. }: &Comparison) -> Self {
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
        &find::Options { strands, il_equal, letters }: &find::Options,
    ) -> Self {
        Self::Find(proto::FindRequest {
            patterns: sequences(patterns),
            database: database.to_owned(),
            strand: strands.to_wire(),
            il_equal,
            letters,
        })
    }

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

impl TryFrom<&proto::FindRequest> for find::Options {
    type Error = Error;

    fn try_from(request: &proto::FindRequest) -> Result<Self> {
        Ok(Self {
            strands: Wire::from_wire(request.strand, "strand")?,
            il_equal: request.il_equal,
            letters: request.letters,
        })
    }
}

impl From<&Sequence> for proto::Sequence {
    fn from(sequence: &Sequence) -> Self {
        // A final `*` is dropped on arrival, so one that is a letter needs another behind it.
        let stop = if sequence.residues.last() == Some(&code(b'*')) { "*" } else { "" };
        let description = sequence.title[sequence.id().len()..].trim_start().to_owned();
        Self { id: sequence.id().to_owned(), residues: decode(&sequence.residues) + stop, description }
    }
}

impl TryFrom<&proto::Sequence> for Sequence {
    type Error = Error;

    fn try_from(message: &proto::Sequence) -> Result<Self> {
        Self::parse(&format!("{} {}", message.id, message.description), &message.residues)
    }
}

pub fn database(name: String, summary: &Summary) -> proto::Database {
    proto::Database {
        name,
        alphabet: Some(summary.alphabet).to_wire(),
        records: summary.records.into(),
        residues: summary.residues,
        content_hash: summary.hash_text(),
    }
}

impl TryFrom<&proto::Database> for Searched {
    type Error = Error;

    fn try_from(&proto::Database { alphabet, records, residues, .. }: &proto::Database) -> Result<Self> {
        let alphabet: Option<Alphabet> = Wire::from_wire(alphabet, "alphabet")?;
        Ok(Self { alphabet: alphabet.unwrap_or(Alphabet::Protein), records, residues })
    }
}

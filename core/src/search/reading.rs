//! How one search reads queries and subjects: as they are, on both strands, or translated.

use std::sync::Arc;

use super::query::{Query, View};
use crate::database::{Database, SequenceSet, TranslatedDatabase, TranslationCache};
use crate::error::{Error, Result};
use crate::options::{SearchOptions, StrandChoice, TranslatedSide};
use crate::profile::{ProfileBuilder, QueryLetters};
use crate::scoring::{KarlinStatistics, ScoreMatrix};
use crate::sequence::{Alphabet, Frame, FramePair, LetterCounts, Sequence, Translator, reverse_complement};

#[derive(Clone)]
pub struct Reading {
    /// In the order that breaks ties.
    pub pairs: Vec<FramePair>,
    /// For queries.
    translator: Option<Translator>,
    translation: Option<Arc<TranslatedDatabase>>,
    /// For the tables that records are chosen by, and for those that they are aligned by.
    pub for_ranking: ProfileBuilder,
    pub for_traceback: ProfileBuilder,
    /// For the minus strand of a DNA query.
    complemented: Option<ScoreMatrix>,
}

/// Checks that the options fit the database, and gives the alphabet of the letters that are aligned.
pub fn alphabet(stored: Alphabet, options: &SearchOptions) -> Result<Alphabet> {
    let (query, database) = sides(options);
    let default = SearchOptions::default();
    let fault = match (options.translate, stored) {
        _ if let Some(declared) = options.alphabet.filter(|&declared| declared != stored) => {
            &format!("the database holds {stored}, not {declared}")
        }
        (Some(TranslatedSide::Query), Alphabet::Dna) => {
            "--translate query is for a database of proteins, and this one holds DNA; use --translate both for DNA queries, or --translate database for proteins"
        }
        (_, Alphabet::Protein) if database => {
            "the database holds proteins, so it cannot be translated; use --translate query for DNA queries, or --alphabet dna if it is DNA with many ambiguous letters"
        }
        _ if !query && options.query_gencode != default.query_gencode => {
            "--query-gencode needs --translate query or both"
        }
        _ if !database && options.db_gencode != default.db_gencode => "--db-gencode needs --translate database or both",
        (Some(_), _) => return Ok(Alphabet::Protein),
        (None, _) => return options.strand.for_alphabet(stored).map(|_| stored),
    };
    Err(Error::usage(fault))
}

/// Whether the query is translated, and whether the database is.
fn sides(options: &SearchOptions) -> (bool, bool) {
    let is = |side| options.translate == Some(side) || options.translate == Some(TranslatedSide::Both);
    (is(TranslatedSide::Query), is(TranslatedSide::Database))
}

impl Reading {
    pub fn new(
        database: &Database,
        options: &SearchOptions,
        matrix: &ScoreMatrix,
        translations: &TranslationCache,
    ) -> Result<Self> {
        let (in_query, in_database) = sides(options);
        let chosen = options.strand.for_alphabet(if in_query { Alphabet::Dna } else { database.alphabet() })?;
        let (queries, subjects) = match in_query {
            true => (
                Frame::all(chosen, true),
                Frame::all(StrandChoice::Both.for_alphabet(database.alphabet())?, in_database),
            ),
            false => (vec![Frame::FORWARD], Frame::all(chosen, in_database)),
        };
        let SearchOptions { mask, soft_mask, composition, .. } = *options;
        let for_ranking = ProfileBuilder {
            matrix: matrix.clone(),
            alphabet: alphabet(database.alphabet(), options)?,
            mask,
            composition,
        };
        Ok(Self {
            pairs: queries
                .iter()
                .flat_map(|&query| subjects.iter().map(move |&subject| FramePair { query, subject }))
                .collect(),
            translator: in_query.then(|| Translator::new(options.query_gencode)),
            translation: in_database.then(|| translations.get(database, options.db_gencode)).transpose()?,
            for_traceback: ProfileBuilder { mask: mask.filter(|_| !soft_mask), ..for_ranking.clone() },
            for_ranking,
            complemented: subjects.contains(&Frame::REVERSE).then(|| matrix.complemented()),
        })
    }

    /// Calls `take` with the query in each frame in which it has letters, but for a minus strand that stands for the subjects'.
    fn frames<T>(&self, query: &Sequence, take: impl Fn(Frame, QueryLetters) -> T) -> impl Iterator<Item = T> {
        let frames = self.pairs.chunk_by(|a, b| a.query == b.query).map(|pairings| pairings[0].query);
        frames
            .filter(|frame| frame.framed_length(query.residues.len()) > 0)
            .map(move |frame| in_frame(query, frame, self.translator.as_ref(), |letters| take(frame, letters)))
    }

    pub fn query(&self, query: &Sequence, tailor: &ProfileBuilder) -> Query {
        let length = query.residues.len();
        let Some(complemented) = &self.complemented else {
            let view = |frame, letters: QueryLetters| View {
                frame,
                letters: letters.residues.to_vec(),
                table: tailor.build(letters),
            };
            return Query { length, views: self.frames(query, view).collect() };
        };
        let masked = tailor.masked_residues(query.into());
        let plus = View {
            frame: Frame::FORWARD,
            letters: query.residues.clone(),
            table: tailor.matrix.query_profile(&masked),
        };
        let table = complemented.query_profile(&reverse_complement(&masked));
        Query {
            length,
            views: vec![plus, View { frame: Frame::REVERSE, letters: reverse_complement(&query.residues), table }],
        }
    }

    pub fn is_biased(&self, query: &Sequence, statistics: &KarlinStatistics) -> bool {
        self.frames(query, |_, letters| self.for_ranking.is_biased(letters, statistics)).any(|is_biased| is_biased)
    }

    pub fn hides_all(&self, query: &Sequence) -> bool {
        self.frames(query, |_, letters| self.for_ranking.masks_all(letters)).reduce(|a, b| a && b) == Some(true)
    }

    pub fn bank<'a>(&'a self, database: &'a Database, frame: Frame) -> SequenceSet<'a> {
        self.translation.as_ref().map_or(database.sequences(), |translation| translation.sequences(database, frame))
    }

    /// The stored residues for each letter of a bank.
    pub fn stride(&self) -> usize {
        if self.translation.is_some() { 3 } else { 1 }
    }

    /// The banks that it reads.
    pub fn banks(&self) -> usize {
        let frames = self.pairs.iter().filter(|pairing| pairing.query == self.pairs[0].query);
        if self.translation.is_some() { frames.count() } else { 1 }
    }
}

fn in_frame<T>(
    query: &Sequence,
    frame: Frame,
    translator: Option<&Translator>,
    take: impl FnOnce(QueryLetters) -> T,
) -> T {
    let Some(translator) = translator else { return take(query.into()) };
    let mut residues = Vec::new();
    translator.for_frame(frame)(&query.residues, &mut residues);
    let has_lowercase = |codon: usize| {
        let (first, last) = frame.to_coordinates(codon..codon + 1, query.lowercase.len());
        query.lowercase[first.min(last) as usize - 1..][..3].contains(&true)
    };
    let lowercase = Vec::from_iter((0..frame.framed_length(query.lowercase.len())).map(has_lowercase));
    take(QueryLetters { residues: &residues, lowercase: &lowercase, ..QueryLetters::default() })
}

/// Whether each of a query's letters in a frame is masked, or nothing if none is.
pub fn mask_in(query: &Sequence, frame: Frame, translator: Option<&Translator>, tailor: &ProfileBuilder) -> Vec<bool> {
    in_frame(query, frame, translator, |letters| tailor.mask(letters).into_owned())
}

/// What to tell a user whose queries do not suit the way that they are read.
pub fn warning(stored: Alphabet, options: &SearchOptions, queries: &[Sequence]) -> Option<String> {
    if sides(options).0 {
        let short = queries.iter().find(|query| query.residues.len() < 3)?;
        return Some(format!("query {:.80} is shorter than a codon, so it has no hits", short.id()));
    }
    let advice = match (options.translate, stored) {
        (Some(_), _) => "but is taken as a protein; to translate it too, use --translate both",
        (None, Alphabet::Protein) if options.alphabet.is_none() => {
            "but the database holds proteins; it is not translated without --translate query"
        }
        (None, _) => return None,
    };
    let looks_like_dna = |query: &&Sequence| {
        let mut census = LetterCounts::default();
        census.add(&query.residues);
        query.residues.len() >= 8
            && (census.is_mostly_dna() || (query.residues.len() >= 15 && census.guess_alphabet() == Alphabet::Dna))
    };
    queries.iter().find(looks_like_dna).map(|query| format!("query {:.80} looks like DNA, {advice}", query.id()))
}

/// Why a query must be DNA, and what to do with one that is not.
pub fn dna_reason(options: &SearchOptions) -> &'static str {
    match options.translate {
        None => "the database holds DNA; to search it with proteins, use --translate database",
        Some(_) => "only DNA can be translated",
    }
}

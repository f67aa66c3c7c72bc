//! Which strands and frames a search compares, and the letters of queries and subjects in each.

use std::sync::Arc;

use super::QueryContext;
use crate::database::{Database, SequenceSet, TranslatedDatabase, TranslationCache};
use crate::error::Result;
use crate::options::{SearchOptions, StrandChoice};
use crate::profile::{ProfileBuilder, QueryLetters};
use crate::scoring::{KarlinStatistics, ScoreMatrix};
use crate::sequence::{Alphabet, Frame, FramePair, Query, Translator, reverse_complement};

/// The frame pairs that a search compares, with what it needs to build a query's profile in each frame.
#[derive(Clone)]
pub struct FramePlan {
    /// One pair for proteins, two for DNA, and 6 or 36 with translation. Their order breaks ties between scores.
    pub pairs: Vec<FramePair>,
    /// `None` unless queries are translated.
    query_translator: Option<Translator>,
    /// `None` unless the database is translated.
    translated_database: Option<Arc<TranslatedDatabase>>,
    /// Builds the profiles by which hits are chosen.
    pub for_ranking: ProfileBuilder,
    /// Builds the profiles by which hits are aligned. It differs only in that it leaves out a soft mask.
    pub for_traceback: ProfileBuilder,
    /// The matrix for a DNA query's minus strand, if that strand is searched.
    complemented: Option<ScoreMatrix>,
}

impl FramePlan {
    /// `alphabet` is that of the letters that are aligned.
    pub fn new(
        database: &Database,
        options: &SearchOptions,
        alphabet: Alphabet,
        matrix: &ScoreMatrix,
        translations: &TranslationCache,
    ) -> Result<Self> {
        let (translates_query, translates_database) = (options.translates_query(), options.translates_database());
        // `--strand` applies to the query if that is translated, and otherwise to the subjects.
        let strands =
            options.strand.for_alphabet(if translates_query { Alphabet::Dna } else { database.alphabet() })?;
        let (query_frames, subject_strands) = match translates_query {
            true => (Frame::all(strands, true), StrandChoice::Both.for_alphabet(database.alphabet())?),
            false => (vec![Frame::FORWARD], strands),
        };
        let subject_frames = Frame::all(subject_strands, translates_database);
        let pairs_of = |&query| subject_frames.iter().map(move |&subject| FramePair { query, subject });
        let SearchOptions { mask, soft_mask, composition, .. } = *options;
        let for_ranking = ProfileBuilder { matrix: matrix.clone(), alphabet, mask, composition };
        let translate_database = || translations.get(database, options.db_gencode);
        Ok(Self {
            pairs: query_frames.iter().flat_map(pairs_of).collect(),
            query_translator: translates_query.then(|| Translator::new(options.query_gencode)),
            translated_database: translates_database.then(translate_database).transpose()?,
            for_traceback: ProfileBuilder { mask: mask.filter(|_| !soft_mask), ..for_ranking.clone() },
            for_ranking,
            complemented: subject_frames.contains(&Frame::REVERSE).then(|| matrix.complemented()),
        })
    }

    /// Applies `map` to the query in each of its frames that has letters. The minus strand of untranslated DNA is not
    /// among them, since it counts as a frame of the subject.
    fn map_frames<T>(&self, query: &Query, map: impl Fn(Frame, QueryLetters) -> T) -> impl Iterator<Item = T> {
        let frames = self.pairs.chunk_by(|a, b| a.query == b.query).map(|pairs| pairs[0].query);
        frames
            .filter(|frame| frame.framed_length(query.residues.len()) > 0)
            .map(move |frame| in_frame(query, frame, self.query_translator.as_ref(), |letters| map(frame, letters)))
    }

    pub(super) fn contexts(&self, query: &Query, builder: &ProfileBuilder) -> Vec<QueryContext> {
        let Some(complemented) = &self.complemented else {
            let context = |frame, letters: QueryLetters| QueryContext {
                frame,
                letters: letters.residues.to_vec(),
                profile: builder.build(letters),
            };
            return self.map_frames(query, context).collect();
        };
        let masked = builder.masked_residues(query.into());
        let plus = builder.matrix.query_profile(&masked);
        let minus = complemented.query_profile(&reverse_complement(&masked));
        vec![
            QueryContext { frame: Frame::FORWARD, letters: query.residues.clone(), profile: plus },
            QueryContext { frame: Frame::REVERSE, letters: reverse_complement(&query.residues), profile: minus },
        ]
    }

    /// Whether the query's composition is biased in any frame.
    pub fn is_biased(&self, query: &Query, statistics: &KarlinStatistics) -> bool {
        self.map_frames(query, |_, letters| self.for_ranking.is_biased(letters, statistics)).any(|is_biased| is_biased)
    }

    /// Whether the mask covers the whole query in every frame.
    pub fn masks_all(&self, query: &Query) -> bool {
        self.map_frames(query, |_, letters| self.for_ranking.masks_all(letters)).reduce(|a, b| a && b) == Some(true)
    }

    /// The subjects as engines read them for this frame. Both strands of untranslated DNA give the stored strand.
    pub fn sequences<'a>(&'a self, database: &'a Database, frame: Frame) -> SequenceSet<'a> {
        let translated = self.translated_database.as_ref();
        translated.map_or(database.sequences(), |translated| translated.sequences(database, frame))
    }

    /// The stored residues for each letter that engines read: 3 for a translated database, and otherwise 1.
    pub fn stride(&self) -> usize {
        if self.translated_database.is_some() { 3 } else { 1 }
    }

    /// How many sequence sets engines read: one for each frame of a translated database, and otherwise one.
    pub fn set_count(&self) -> usize {
        let subject_frames = self.pairs.iter().filter(|pair| pair.query == self.pairs[0].query);
        if self.translated_database.is_some() { subject_frames.count() } else { 1 }
    }
}

/// Applies `map` to the query's letters in a frame. A codon is in lower case if any of its bases is.
fn in_frame<T>(query: &Query, frame: Frame, translator: Option<&Translator>, map: impl FnOnce(QueryLetters) -> T) -> T {
    let Some(translator) = translator else { return map(query.into()) };
    let mut residues = Vec::new();
    translator.for_frame(frame)(&query.residues, &mut residues);
    let has_lowercase = |codon: usize| {
        let (first, last) = frame.to_coordinates(codon..codon + 1, query.lowercase.len());
        query.lowercase[first.min(last) as usize - 1..][..3].contains(&true)
    };
    let lowercase = Vec::from_iter((0..frame.framed_length(query.lowercase.len())).map(has_lowercase));
    map(QueryLetters { residues: &residues, lowercase: &lowercase, ..QueryLetters::default() })
}

/// For each of a query's letters in a frame, whether it is masked. The list may be empty if none is.
pub fn mask_in_frame(
    query: &Query,
    frame: Frame,
    translator: Option<&Translator>,
    builder: &ProfileBuilder,
) -> Vec<bool> {
    in_frame(query, frame, translator, |letters| builder.mask(letters).into_owned())
}

/// The end of the error for a query that must be DNA and is not: why it must be, and what to do.
pub fn dna_reason(options: &SearchOptions) -> &'static str {
    match options.translate {
        None => "the database holds DNA; to search it with proteins, use --translate database",
        Some(_) => "only DNA can be translated",
    }
}

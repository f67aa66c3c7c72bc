//! Encodes result chunks as responses of under 1 MiB, which any gRPC client accepts, and decodes them again. A hit that
//! is too large for one response is split over several `Hit` messages.

use prost::Message;
use swoop_core::internal::pair::{Alignment, AlignmentCounts};
use swoop_core::internal::results::{Hit, Hsp, NamedTaxon, ResultChunk};
use swoop_core::internal::scoring::DatabaseSize;
use swoop_core::internal::sequence::{BlastRecordMeta, MAX_ID_BYTES, Sequence, Strand};
use swoop_core::internal::warning::{Warning, WarningKind};

use crate::proto;

/// The most bytes in a response, with room to spare below 1 MiB.
const MAX_RESPONSE_BYTES: usize = 1_000_000;
/// The most row scores and alignment columns in one `Hit`. They fit a response beside two ids and a header.
const MAX_COLUMNS: usize = 16 << 10;
/// The most bytes of secondary HSPs in one `Hit`, unless it has only one. They fit a response even if the other fields
/// of the `Hit` are at their limits.
const MAX_SECONDARY_BYTES: usize = 60_000;
/// The most taxa in one `Hit`, as ids and with names.
const MAX_TAXA: usize = 1000;
const MAX_NAMED_TAXA: usize = 16;
/// The most bytes of a long header in one `title_rest`. That `Hit` has no other large fields but its id and `title`.
const TITLE_SLICE_BYTES: usize = 256 << 10;

fn encode_strand(strand: Option<Strand>) -> i32 {
    let value = match strand {
        None => proto::Strand::Unspecified,
        Some(Strand::Plus) => proto::Strand::Plus,
        Some(Strand::Minus) => proto::Strand::Minus,
    };
    value.into()
}

fn decode_strand(value: i32) -> Option<Strand> {
    [Strand::Plus, Strand::Minus].into_iter().find(|&strand| encode_strand(Some(strand)) == value)
}

/// Cuts an alignment into slices of at most [`MAX_COLUMNS`]. Each slice repeats the positions and counts.
fn split_alignment(alignment: &Alignment) -> impl Iterator<Item = proto::Alignment> {
    let cigar = alignment.cigar();
    let counts = alignment.counts;
    let count = alignment.query.len().max(cigar.len()).div_ceil(MAX_COLUMNS).max(1);
    (0..count).map(move |index| {
        let slice = |text: &str| {
            String::from_utf8_lossy(text.as_bytes().chunks(MAX_COLUMNS).nth(index).unwrap_or_default()).into_owned()
        };
        proto::Alignment {
            query_start: alignment.query_start,
            query_end: alignment.query_end,
            subject_start: alignment.subject_start,
            subject_end: alignment.subject_end,
            query: slice(&alignment.query),
            midline: slice(&alignment.midline),
            subject: slice(&alignment.subject),
            cigar: slice(&cigar),
            length: counts.length,
            identities: counts.identities,
            positives: counts.positives,
            mismatches: counts.mismatches,
            gaps: counts.gaps,
            gap_opens: counts.gap_opens,
        }
    })
}

/// Appends a slice to the alignment that is being reassembled.
fn append_slice(alignment: &mut Option<Alignment>, slice: Option<proto::Alignment>) {
    let Some(slice) = slice else { return };
    let proto::Alignment { query_start, query_end, subject_start, subject_end, .. } = slice;
    let proto::Alignment { length, identities, positives, mismatches, gaps, gap_opens, .. } = slice;
    let counts = AlignmentCounts { length, identities, positives, mismatches, gaps, gap_opens };
    let alignment = alignment.get_or_insert(Alignment {
        query_start,
        query_end,
        subject_start,
        subject_end,
        counts,
        ..Alignment::default()
    });
    alignment.query += &slice.query;
    alignment.midline += &slice.midline;
    alignment.subject += &slice.subject;
}

/// Encodes an HSP as one message for each slice of its alignment, or as one message if it has no alignment.
fn encode_hsp(hsp: &Hsp) -> Vec<proto::FurtherAlignment> {
    let mut alignments: Vec<_> = hsp.alignment.iter().flat_map(split_alignment).map(Some).collect();
    alignments.resize(alignments.len().max(1), None);
    let count = alignments.len();
    let message = |(alignment, number)| proto::FurtherAlignment {
        score: hsp.score,
        strand: encode_strand(hsp.strand),
        query_frame: hsp.frames[0].into(),
        subject_frame: hsp.frames[1].into(),
        evalue: hsp.evalue,
        bit_score: hsp.bits,
        alignment,
        continued: number < count,
    };
    alignments.into_iter().zip(1..).map(message).collect()
}

/// Encodes a hit as one message, or as several if it is too large for a response.
fn encode_hit(hit: Hit) -> Vec<proto::Hit> {
    let mut best = encode_hsp(&hit.best);
    let (title, mut rest) = hit.title.split_at(hit.title.floor_char_boundary(if hit.title.len() > MAX_ID_BYTES {
        TITLE_SLICE_BYTES / 8
    } else {
        MAX_ID_BYTES
    }));
    let taxa_slices = hit
        .blast_meta
        .as_ref()
        .map_or(0, |meta| meta.taxa.len())
        .div_ceil(MAX_TAXA)
        .max(hit.taxa.len().div_ceil(MAX_NAMED_TAXA));
    let count = best.len().max(hit.row_scores.len().div_ceil(MAX_COLUMNS)).max(taxa_slices);
    let encode_meta = |BlastRecordMeta { ordinal, taxa }: &BlastRecordMeta, index| proto::Label {
        ordinal: *ordinal,
        taxa: taxa.chunks(MAX_TAXA).nth(index).unwrap_or_default().to_vec(),
    };
    let taxon = |NamedTaxon { id, names: [scientific_name, common_name, blast_name, kingdom] }| proto::Taxon {
        id,
        scientific_name,
        common_name,
        blast_name,
        kingdom,
    };
    // The message with slice `index` of each long field. At `count`, which is past all slices, those fields are empty.
    let mut message = |index: usize| {
        let alignment = best.get_mut(index).and_then(|hsp_slice| hsp_slice.alignment.take());
        let proto::FurtherAlignment { score, strand, query_frame, subject_frame, evalue, bit_score, .. } = best[0];
        proto::Hit {
            id: hit.id().to_owned(),
            title: title.to_owned(),
            title_rest: String::new(),
            length: hit.length,
            record: hit.record,
            distance: hit.edit_distance,
            unfinished: hit.hsps_truncated,
            chosen_by: hit.ranking_score,
            row_scores: hit.row_scores.chunks(MAX_COLUMNS).nth(index).unwrap_or_default().to_vec(),
            label: hit.blast_meta.as_ref().map(|meta| encode_meta(meta, index)),
            taxa: hit.taxa.chunks(MAX_NAMED_TAXA).nth(index).into_iter().flatten().cloned().map(taxon).collect(),
            score,
            strand,
            query_frame,
            subject_frame,
            evalue,
            bit_score,
            alignment,
            further: Vec::new(),
            continued: true,
        }
    };
    let mut messages = Vec::from_iter((0..count - 1).map(&mut message));
    while !rest.is_empty() {
        let (slice, later) = rest.split_at(rest.floor_char_boundary(TITLE_SLICE_BYTES));
        messages.push(proto::Hit { title_rest: slice.to_owned(), ..message(count) });
        rest = later;
    }
    let mut last = message(count - 1);
    let mut bytes = 0;
    for hsp_slice in hit.secondary.iter().flat_map(encode_hsp) {
        let added_bytes = hsp_slice.encoded_len() + 4;
        if bytes + added_bytes > MAX_SECONDARY_BYTES {
            messages.push(std::mem::replace(&mut last, message(count)));
            bytes = 0;
        }
        bytes += added_bytes;
        last.further.push(hsp_slice);
    }
    messages.push(proto::Hit { continued: false, ..last });
    messages
}

/// Encodes a result chunk as one or more responses.
pub fn responses(query_id: &str, query: &Sequence, chunk: ResultChunk) -> Vec<proto::SearchResponse> {
    let empty = proto::SearchResponse {
        query_id: query_id.to_owned(),
        query_index: chunk.query as u32,
        query_length: query.residues.len() as u32,
        hit_count: chunk.total_hits as u32,
        ..Default::default()
    };
    let selected = chunk.selected_space.map(|DatabaseSize { records, residues }| proto::Size { records, residues });
    // The warning about ties has its own field: ties are common, and clients take anything in `warnings` for a fault in
    // their request.
    let (mut ties, warnings): (Vec<_>, Vec<_>) =
        chunk.warnings.into_iter().partition(|warning| warning.kind() == WarningKind::TiedHits);
    let mut current = proto::SearchResponse {
        warnings: warnings.iter().map(Warning::to_string).collect(),
        warning_kinds: warnings.iter().map(|warning| warning.kind().name().to_owned()).collect(),
        tie_warning: ties.pop().map(|tie| tie.to_string()).unwrap_or_default(),
        selected,
        ..empty.clone()
    };
    let mut responses = Vec::new();
    for line in chunk.pssm.split_inclusive('\n') {
        if current.encoded_len() + line.len() > MAX_RESPONSE_BYTES {
            responses.push(std::mem::replace(&mut current, empty.clone()));
        }
        current.pssm += line;
    }
    let mut bytes = current.encoded_len();
    for hit in chunk.hits.into_iter().flat_map(encode_hit) {
        let added_bytes = hit.encoded_len() + 4;
        if bytes + added_bytes > MAX_RESPONSE_BYTES {
            responses.push(std::mem::replace(&mut current, empty.clone()));
            bytes = empty.encoded_len();
        }
        bytes += added_bytes;
        current.hits.push(hit);
    }
    responses.push(proto::SearchResponse { last: chunk.is_last, ..current });
    responses
}

/// Turns messages back into hits, joining those that were split.
#[derive(Default)]
pub struct WireHitDecoder {
    /// The hit whose last message was marked `continued`.
    incomplete: Option<Hit>,
    /// Whether the last secondary HSP of that hit continues in the next message.
    continued: bool,
}

impl WireHitDecoder {
    /// Takes the next message, and returns the hit if this message completes it.
    fn decode_hit(&mut self, message: proto::Hit) -> Option<Hit> {
        let hsp = |score, strand, frames: [i32; 2], evalue, bits| Hsp {
            score,
            strand: decode_strand(strand),
            frames: frames.map(|frame| frame.clamp(-3, 3) as i8),
            evalue,
            bits,
            alignment: None,
        };
        let proto::Hit {
            record,
            title,
            length,
            distance: edit_distance,
            unfinished: hsps_truncated,
            chosen_by: ranking_score,
            ..
        } = message;
        let frames = [message.query_frame, message.subject_frame];
        let best = hsp(message.score, message.strand, frames, message.evalue, message.bit_score);
        let hit = self.incomplete.get_or_insert(Hit {
            record,
            title,
            length,
            best,
            edit_distance,
            hsps_truncated,
            ranking_score,
            ..Hit::default()
        });
        hit.title += &message.title_rest;
        hit.row_scores.extend(message.row_scores);
        if let Some(proto::Label { ordinal, taxa }) = message.label {
            hit.blast_meta.get_or_insert(BlastRecordMeta { ordinal, taxa: Vec::new() }).taxa.extend(taxa);
        }
        for proto::Taxon { id, scientific_name, common_name, blast_name, kingdom } in message.taxa {
            hit.taxa.push(NamedTaxon { id, names: [scientific_name, common_name, blast_name, kingdom] });
        }
        append_slice(&mut hit.best.alignment, message.alignment);
        for hsp_slice in message.further {
            let is_continuation = std::mem::replace(&mut self.continued, hsp_slice.continued);
            let new = || {
                hsp(
                    hsp_slice.score,
                    hsp_slice.strand,
                    [hsp_slice.query_frame, hsp_slice.subject_frame],
                    hsp_slice.evalue,
                    hsp_slice.bit_score,
                )
            };
            let mut secondary = hit.secondary.pop_if(|_| is_continuation).unwrap_or_else(new);
            append_slice(&mut secondary.alignment, hsp_slice.alignment);
            hit.secondary.push(secondary);
        }
        self.incomplete.take_if(|_| !message.continued)
    }

    /// Decodes the next response. A split hit is in the chunk of the response that completes it.
    pub fn decode_chunk(&mut self, response: proto::SearchResponse) -> ResultChunk {
        let hits = response.hits.into_iter().filter_map(|message| self.decode_hit(message)).collect();
        let warnings = response.warnings.iter().enumerate().map(|(index, message)| {
            let kind = response.warning_kinds.get(index).map(|name| WarningKind::from_name(name));
            Warning::new(kind.unwrap_or_else(|| kind_from_earlier_release(message)), message)
        });
        let tie =
            (!response.tie_warning.is_empty()).then(|| Warning::new(WarningKind::TiedHits, &response.tie_warning));
        ResultChunk {
            query: response.query_index as usize,
            hits,
            total_hits: response.hit_count as usize,
            is_last: response.last,
            warnings: warnings.chain(tie).collect(),
            selected_space: response
                .selected
                .map(|proto::Size { records, residues }| DatabaseSize { records, residues }),
            pssm: response.pssm,
        }
    }
}

/// Converts `SearchResponse` to and from another method's response, whose fields are a subset of its own. Each method
/// has its own type so that they can diverge.
macro_rules! convert_search_response {
    ($($response:ident),*) => {$(
        impl From<proto::SearchResponse> for proto::$response {
            fn from(response: proto::SearchResponse) -> Self {
                let proto::SearchResponse {
                    query_id, hits, query_index, query_length, last, hit_count, warnings, warning_kinds, ..
                } = response;
                Self { query_id, hits, query_index, query_length, last, hit_count, warnings, warning_kinds }
            }
        }

        impl From<proto::$response> for proto::SearchResponse {
            fn from(response: proto::$response) -> Self {
                let proto::$response {
                    query_id, hits, query_index, query_length, last, hit_count, warnings, warning_kinds
                } = response;
                Self {
                    query_id, hits, query_index, query_length, last, hit_count, warnings, warning_kinds,
                    ..Self::default()
                }
            }
        }
    )*};
}
convert_search_response!(AlignResponse, FindResponse);

/// Servers from before `warning_kinds` send only the text. Their wording cannot change, and the client must know one of
/// their warnings, which is false when the client has expanded the taxa.
fn kind_from_earlier_release(message: &str) -> WarningKind {
    if message.starts_with("some of the taxa") { WarningKind::SomeTaxaUnmatched } else { WarningKind::Unknown }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warnings_keep_their_kinds_on_the_wire_and_those_of_other_releases_their_text() {
        let kinds = [WarningKind::BiasedQuery, WarningKind::SomeTaxaUnmatched, WarningKind::TiedHits];
        let warnings = kinds.map(|kind| Warning::new(kind, format_args!("any text for {kind:?}"))).to_vec();
        let chunk = ResultChunk { warnings, is_last: true, ..ResultChunk::default() };
        let [response] = <[_; 1]>::try_from(responses("q", &Sequence::default(), chunk.clone())).unwrap();
        assert_eq!(response.warning_kinds, ["biased_query", "some_taxa_unmatched"]);
        assert_eq!(WireHitDecoder::default().decode_chunk(response), chunk);

        let texts =
            ["from a later release", "some of the taxa to search are in no record: 9", "from an earlier release"];
        let (warnings, warning_kinds) = (texts.map(String::from).to_vec(), vec!["new_kind".to_owned()]);
        let response = proto::SearchResponse { warnings, warning_kinds, ..Default::default() };
        let kinds = [WarningKind::Unknown, WarningKind::SomeTaxaUnmatched, WarningKind::Unknown];
        let want = Vec::from_iter(kinds.into_iter().zip(texts).map(|(kind, text)| Warning::new(kind, text)));
        assert_eq!(WireHitDecoder::default().decode_chunk(response).warnings, want);
    }
}

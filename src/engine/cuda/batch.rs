//! A batch: sequences that go to a device together, and the kernels to run on them.
//!
//! ```text
//! sequences:  spans | residues, each padded to 32 bytes       may stay resident
//! orders:     counter | palettes | queries | items             sent with every batch
//! ```

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use swoop_simd::{CODES, PAD, Palette, Rows};

use super::abi::{ALIGNMENT, Found, Item, Span};
use super::call::Call;
use crate::database::{Bank, Piece};
use crate::threads::lock;

pub enum Sequences {
    /// Consecutive subjects, which later searches will want in the same batch again.
    Run(Range<u32>),
    Listed(Vec<Piece>),
}

impl Sequences {
    pub fn len(&self) -> usize {
        match self {
            Self::Run(run) => run.len(),
            Self::Listed(pieces) => pieces.len(),
        }
    }

    pub fn get(&self, bank: Bank, index: usize) -> Option<Piece> {
        match self {
            Self::Run(run) => run.clone().nth(index).map(|subject| bank.whole(subject)),
            Self::Listed(pieces) => pieces.get(index).copied(),
        }
    }

    pub fn iter(&self, bank: Bank) -> impl Iterator<Item = Piece> {
        (0..self.len()).filter_map(move |index| self.get(bank, index))
    }

    pub fn residues_offset(&self) -> usize {
        (self.len() * size_of::<Span>()).next_multiple_of(ALIGNMENT)
    }

    /// At least as many as [`Self::write`] needs.
    pub fn bytes(&self, bank: Bank) -> usize {
        let residues = match self {
            Self::Run(run) => bank.run(run.clone()).len(),
            Self::Listed(pieces) => pieces.iter().map(|piece| piece.len()).sum(),
        };
        self.residues_offset() + residues + self.len() * (ALIGNMENT - 1)
    }

    /// Gives the number of bytes written.
    pub fn write(&self, bank: Bank, buffer: &mut [u8]) -> usize {
        let (spans, residues) = buffer.split_at_mut(self.residues_offset());
        let mut offset = 0;
        for (piece, span) in self.iter(bank).zip(spans.chunks_exact_mut(size_of::<Span>())) {
            span.copy_from_slice(bytemuck::bytes_of(&Span { offset: offset as u32, length: piece.len() as u32 }));
            offset += write_padded(bank.letters(piece).iter().copied(), &mut residues[offset..]);
        }
        self.residues_offset() + offset
    }
}

fn write_padded(codes: impl ExactSizeIterator<Item = u8>, buffer: &mut [u8]) -> usize {
    let (length, padded) = (codes.len(), codes.len().next_multiple_of(ALIGNMENT));
    buffer.iter_mut().zip(codes).for_each(|(byte, code)| *byte = code);
    buffer[length..padded].fill(PAD);
    padded
}

pub struct Batch<'a> {
    pub sequences: Sequences,
    /// In the order of the items' offsets.
    pub queries: Vec<Rows<'a>>,
    /// In the order of the calls' numbers for them. The kernels take each as a matrix, and kinds as letters.
    pub palettes: Vec<&'a Palette>,
    pub calls: Vec<Call>,
    /// Whether the output is the row scores of the one item, and not what it found.
    pub row_scores: bool,
}

impl Batch<'_> {
    pub fn palette_offset(number: usize) -> usize {
        ALIGNMENT + number * CODES * CODES
    }

    pub fn queries_offset(&self) -> usize {
        Self::palette_offset(self.palettes.len())
    }

    pub fn query_bytes(&self) -> usize {
        self.queries.iter().map(|query| query.len().next_multiple_of(ALIGNMENT)).sum()
    }

    fn items(&self) -> impl Iterator<Item = &Item> {
        self.calls.iter().flat_map(|call| &call.items)
    }

    pub fn order_bytes(&self) -> usize {
        self.queries_offset() + self.query_bytes() + self.items().count() * size_of::<Item>()
    }

    pub fn write_orders(&self, buffer: &mut [u8]) {
        buffer[..Self::palette_offset(0)].fill(0);
        for (number, palette) in self.palettes.iter().enumerate() {
            let (matrix, rows) = (&mut buffer[Self::palette_offset(number)..], palette.rows().as_flattened());
            matrix[..CODES * CODES].fill(palette.lowest() as u8);
            matrix[..rows.len()].copy_from_slice(bytemuck::cast_slice(rows));
        }
        let end = self.queries.iter().fold(self.queries_offset(), |offset, query| {
            offset + write_padded(query.kinds.iter().map(|&kind| kind as u8), &mut buffer[offset..])
        });
        for (item, bytes) in self.items().zip(buffer[end..].chunks_exact_mut(size_of::<Item>())) {
            bytes.copy_from_slice(bytemuck::bytes_of(item));
        }
    }

    /// The most that the kernels can write.
    pub fn output_bytes(&self) -> usize {
        let each =
            |item: &Item| if self.row_scores { item.rows as usize * size_of::<u32>() } else { size_of::<Found>() };
        self.items().map(|item| item.count as usize * each(item)).sum()
    }
}

pub struct Output(pub Vec<u32>);

impl Output {
    pub fn found(&self) -> &[Found] {
        bytemuck::cast_slice(&self.0)
    }
}

/// The batches that no device has taken yet.
pub struct Queue<'a> {
    pub batches: &'a [Batch<'a>],
    waiting: Mutex<VecDeque<usize>>,
}

impl<'a> Queue<'a> {
    pub fn new(batches: &'a [Batch<'a>]) -> Self {
        Self { batches, waiting: Mutex::new((0..batches.len()).collect()) }
    }

    /// The first batch that the caller prefers, or else the first.
    pub fn take(&self, prefers: impl Fn(&Batch) -> bool) -> Option<usize> {
        let mut waiting = lock(&self.waiting);
        let place = waiting.iter().position(|&index| prefers(&self.batches[index])).unwrap_or(0);
        waiting.remove(place)
    }

    pub fn clear(&self) {
        lock(&self.waiting).clear();
    }
}

//! A job's tables, as `launch.cuh` lays them out.

use std::collections::HashMap;

use swoop_simd::{CODES, ProfileSlice, UniqueRows};

use super::abi::ALIGNMENT;

/// Palettes and queries by their addresses, each with its offset.
#[derive(Default)]
pub struct JobProfiles<'a> {
    unique_rows: HashMap<usize, (usize, &'a UniqueRows)>,
    row_ids: HashMap<(usize, usize), (usize, &'a [u16])>,
    pub bytes: usize,
}

impl<'a> JobProfiles<'a> {
    /// The most that a table adds.
    pub fn max_added_bytes(profile: ProfileSlice) -> usize {
        profile_bytes(profile).iter().sum()
    }

    /// The offsets of a table's palette and of its kinds, which are added unless they are there.
    pub fn insert(&mut self, profile @ ProfileSlice { unique_rows, row_ids }: ProfileSlice<'a>) -> [u32; 2] {
        let [unique_rows_bytes, row_ids_bytes] = profile_bytes(profile);
        let mut append = |bytes: usize| {
            self.bytes += bytes;
            self.bytes - bytes
        };
        let (unique_rows_key, row_ids_key) =
            (std::ptr::from_ref(unique_rows).addr(), (row_ids.as_ptr().addr(), row_ids.len()));
        let first =
            self.unique_rows.entry(unique_rows_key).or_insert_with(|| (append(unique_rows_bytes), unique_rows)).0;
        let second = self.row_ids.entry(row_ids_key).or_insert_with(|| (append(row_ids_bytes), row_ids)).0;
        [first + CODES, second].map(|offset| offset as u32)
    }

    pub fn write(&self, buffer: &mut [u8]) {
        for &(offset, unique_rows) in self.unique_rows.values() {
            let (max_scores, padding) = (*unique_rows.best_in_columns(), [unique_rows.min_entry() as i8; CODES]);
            for (bytes, row) in buffer[offset..]
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip([max_scores, padding].iter().chain(unique_rows.rows()))
            {
                *bytes = row.map(|score| score as u8);
            }
        }
        for &(offset, row_ids) in self.row_ids.values() {
            for (bytes, row_id) in buffer[offset..].as_chunks_mut().0.iter_mut().zip(row_ids) {
                *bytes = (row_id + 1).to_le_bytes();
            }
        }
    }
}

fn profile_bytes(ProfileSlice { unique_rows, row_ids }: ProfileSlice) -> [usize; 2] {
    [(2 + unique_rows.rows().len()) * CODES, size_of_val(row_ids).next_multiple_of(ALIGNMENT)]
}

//! The query profiles in a job's input. The planner adds them, and the pipeline writes them as `kernels/launch.cuh`
//! expects:
//!
//! ```text
//! unique rows:  the highest score of each code | the padding row | the rows     CODES bytes each
//! row ids:      for each query position, its row's id + 1 (0 is padding)        16 bits each
//! ```

use std::collections::HashMap;

use swoop_simd::{CODES, ProfileSlice, UniqueRows};

use super::abi::ALIGNMENT;

/// The query profiles of one job. Unique rows and row ids are keyed by their host addresses, so that those which work
/// items share are uploaded once. Each is stored with its byte offset.
#[derive(Default)]
pub struct JobProfiles<'a> {
    unique_rows: HashMap<usize, (usize, &'a UniqueRows)>,
    row_ids: HashMap<(usize, usize), (usize, &'a [u16])>,
    pub bytes: usize,
}

impl<'a> JobProfiles<'a> {
    /// The most bytes that inserting `profile` can add.
    pub fn max_added_bytes(profile: ProfileSlice) -> usize {
        profile_bytes(profile).iter().sum()
    }

    /// Adds a profile's unique rows and row ids unless they are present, and returns the offsets for its work item.
    pub fn insert(&mut self, profile @ ProfileSlice { unique_rows, row_ids }: ProfileSlice<'a>) -> [u32; 2] {
        let [unique_rows_bytes, row_ids_bytes] = profile_bytes(profile);
        let mut append = |bytes: usize| {
            self.bytes += bytes;
            self.bytes - bytes
        };
        let unique_rows_key = std::ptr::from_ref(unique_rows).addr();
        let row_ids_key = (row_ids.as_ptr().addr(), row_ids.len());
        let unique_rows_offset =
            self.unique_rows.entry(unique_rows_key).or_insert_with(|| (append(unique_rows_bytes), unique_rows)).0;
        let row_ids_offset = self.row_ids.entry(row_ids_key).or_insert_with(|| (append(row_ids_bytes), row_ids)).0;
        [unique_rows_offset + CODES, row_ids_offset].map(|offset| offset as u32)
    }

    pub fn write(&self, buffer: &mut [u8]) {
        for &(offset, unique_rows) in self.unique_rows.values() {
            let max_scores = *unique_rows.best_in_columns();
            let padding = [unique_rows.min_entry() as i8; CODES];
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

/// The bytes of a profile's unique rows and of its row ids.
fn profile_bytes(ProfileSlice { unique_rows, row_ids }: ProfileSlice) -> [usize; 2] {
    [(2 + unique_rows.rows().len()) * CODES, size_of_val(row_ids).next_multiple_of(ALIGNMENT)]
}

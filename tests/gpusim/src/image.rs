//! Finds the PTX for a device in the image that `cuModuleLoadData` is given, which is PTX text or a fatbin.
//!
//! A fatbin is a header and a run of entries. The fields that matter, all little-endian, by byte offset:
//!
//! ```text
//! header   0: magic u32              6: header size u16     8: size of the entries u64
//! entry    0: kind u16 (1 is PTX)    4: header size u32     8: payload size u64    40: flags u64
//! ```

use crate::{CudaResultCode, Result, SimulatorSettings};

pub const FATBIN_MAGIC: [u8; 4] = 0xBA55_ED50_u32.to_le_bytes();
pub const FATBIN_HEADER: usize = 16;
const PTX_ENTRY: usize = 1;
const COMPRESSED: usize = 0x2000 | 0x8000;

/// The size of a whole fatbin, from its header.
pub fn fatbin_size(header: &[u8]) -> Result<usize> {
    Ok(field(header, 6, 2)?.saturating_add(field(header, 8, 8)?))
}

/// Returns the newest PTX in `image` that `arch` can run, with `GPUSIM_PATCH` applied, and that PTX's target.
pub fn select(image: &[u8], arch: u32, settings: &SimulatorSettings) -> Result<(String, u32)> {
    let texts = if image.starts_with(&FATBIN_MAGIC) { entries(image)? } else { vec![image] };
    let mut candidates = Vec::new();
    for bytes in texts {
        let text = std::str::from_utf8(bytes)
            .map_err(|_| CudaResultCode::INVALID_IMAGE.with_message("the image is not PTX"))?;
        let (version, target, suffix) = header(text)
            .ok_or_else(|| CudaResultCode::INVALID_IMAGE.with_message("the PTX lacks .version or .target"))?;
        let runs = match suffix {
            "a" => target == arch,
            "f" => target <= arch && target / 10 == arch / 10,
            _ => target <= arch,
        };
        if runs {
            candidates.push((target, version, text.trim_end_matches('\0')));
        }
    }
    let (target, version, text) =
        candidates.into_iter().max_by_key(|candidate| candidate.0).ok_or(CudaResultCode::NO_BINARY_FOR_GPU)?;
    if first_driver(version) > settings.driver {
        return Err(CudaResultCode::UNSUPPORTED_PTX_VERSION.into());
    }
    match &settings.patch {
        None => Ok((text.into(), target)),
        Some((old, new)) if text.contains(old) => Ok((text.replace(old, new), target)),
        Some((old, _)) => {
            Err(CudaResultCode::INVALID_PTX.with_message(format!("GPUSIM_PATCH: `{old}` is not in the PTX")))
        }
    }
}

/// The payloads of a fatbin's PTX entries.
fn entries(image: &[u8]) -> Result<Vec<&[u8]>> {
    let mut rest = image.get(field(image, 6, 2)?..fatbin_size(image)?).ok_or_else(damaged)?;
    let mut texts = Vec::new();
    while !rest.is_empty() {
        let start = field(rest, 4, 4)?;
        let end = start.saturating_add(field(rest, 8, 8)?);
        let payload = rest.get(start..end).filter(|_| start > 0).ok_or_else(damaged)?;
        if field(rest, 0, 2)? == PTX_ENTRY {
            if field(rest, 40, 8)? & COMPRESSED != 0 {
                return Err(CudaResultCode::INVALID_IMAGE.with_message("the PTX is compressed: give nvcc -no-compress"));
            }
            texts.push(payload);
        }
        rest = &rest[end..];
    }
    Ok(texts)
}

fn field(bytes: &[u8], offset: usize, size: usize) -> Result<usize> {
    let bytes = bytes.get(offset..offset + size).ok_or_else(damaged)?;
    Ok(bytes.iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte)))
}

fn damaged() -> crate::SimulatedDriverError {
    CudaResultCode::INVALID_IMAGE.with_message("the fatbin is damaged")
}

/// Reads the ISA version, the target's number and the target's suffix from PTX text.
fn header(text: &str) -> Option<((u32, u32), u32, &str)> {
    let directive = |name| text.lines().find_map(|line| line.trim().strip_prefix(name)?.split([' ', '\t', ',']).nth(1));
    let (major, minor) = directive(".version")?.split_once('.')?;
    let target = directive(".target")?.strip_prefix("sm_")?;
    let digits = target.trim_end_matches(char::is_alphabetic);
    Some(((major.parse().ok()?, minor.parse().ok()?), digits.parse().ok()?, &target[digits.len()..]))
}

/// The first driver version that reads a PTX ISA version. CUDA 12.6 brought no new ISA, hence the step after 8.5.
fn first_driver((major, minor): (u32, u32)) -> u32 {
    match major {
        ..=6 => 0,
        8 if minor > 5 => 12000 + 10 * (minor + 1),
        _ => 1000 * (major + 4) + 10 * minor,
    }
}

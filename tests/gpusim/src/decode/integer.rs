//! Decodes integer arithmetic, plain and packed, into functions on a warp's registers.

use super::lanewise::{halves, narrow, typed, wide};
use super::{PtxDecodeResult, StatementReader, unknown};
use crate::program::{InstructionFn, PtxRegister};
use crate::ptx::OperandType;

#[inline]
pub fn min(ty: OperandType, a: u64, b: u64) -> u64 {
    if ty.less(a, b) { a } else { b }
}

#[inline]
pub fn max(ty: OperandType, a: u64, b: u64) -> u64 {
    if ty.less(a, b) { b } else { a }
}

pub fn decode(reader: &mut StatementReader, ty: OperandType) -> PtxDecodeResult<InstructionFn> {
    let name = reader.name;
    let saturate = ty == OperandType::S32 && matches!(name, "add" | "sub") && reader.flag("sat");
    let relu = ty == OperandType::S32 && matches!(name, "min" | "max") && reader.flag_since("relu", 90)?;
    Ok(match name {
        "add" if saturate => narrow(reader.operands()?, |[a, b]| (a as i32).saturating_add(b as i32) as u32),
        "sub" if saturate => narrow(reader.operands()?, |[a, b]| (a as i32).saturating_sub(b as i32) as u32),
        "min" if relu => narrow(reader.operands()?, |[a, b]| (a as i32).min(b as i32).max(0) as u32),
        "max" if relu => narrow(reader.operands()?, |[a, b]| (a as i32).max(b as i32).max(0) as u32),
        "add" => typed(ty, reader.operands()?, |_, [a, b]| a.wrapping_add(b)),
        "sub" => typed(ty, reader.operands()?, |_, [a, b]| a.wrapping_sub(b)),
        "min" => typed(ty, reader.operands()?, |ty, [a, b]| min(ty, a, b)),
        "max" => typed(ty, reader.operands()?, |ty, [a, b]| max(ty, a, b)),
        "neg" => typed(ty, reader.operands()?, |_, [a]| a.wrapping_neg()),
        "abs" => typed(ty, reader.operands()?, |_, [a]| (a as i64).unsigned_abs()),
        "sad" => {
            typed(ty, reader.operands()?, |ty, [a, b, c]| max(ty, a, b).wrapping_sub(min(ty, a, b)).wrapping_add(c))
        }
        // Division by zero gives an unspecified value and no fault.
        "div" => typed(ty, reader.operands()?, |ty, [a, b]| ty.value(a).checked_div(ty.value(b)).unwrap_or(-1) as u64),
        "rem" => typed(ty, reader.operands()?, |ty, [a, b]| ty.value(a).checked_rem(ty.value(b)).unwrap_or(-1) as u64),
        "mul" | "mad" | "mul24" | "mad24" => multiply(reader, ty)?,
        _ => return unknown(),
    })
}

fn multiply(reader: &mut StatementReader, ty: OperandType) -> PtxDecodeResult<InstructionFn> {
    let (result, [a, b]) = reader.operands()?;
    let [c] = if reader.name.starts_with("mad") { reader.sources()? } else { [PtxRegister::ZERO] };
    let operands = (result, [a, b, c]);
    let short = reader.name.ends_with("24");
    let factor = if short { OperandType::new(ty.class, 24) } else { ty };
    let product = move |[a, b, c]: [u64; 3]| factor.extend(a).wrapping_mul(factor.extend(b)).wrapping_add(c);
    Ok(match reader.one_of(&["lo", "hi", "wide"]) {
        Some("lo") if short => wide(operands, product),
        Some("lo") => typed(ty, operands, |_, [a, b, c]| a.wrapping_mul(b).wrapping_add(c)),
        Some("hi") if !short => typed(ty, operands, |ty, [a, b, c]| {
            ((ty.value(a).wrapping_mul(ty.value(b)) >> ty.bits) as u64).wrapping_add(c)
        }),
        Some("wide") if !short && ty.bits < 64 => wide(operands, product),
        _ => return unknown(),
    })
}

/// Decodes the DPX instructions of sm_90, which work on pairs of 16-bit integers.
pub fn packed(reader: &mut StatementReader, ty: OperandType) -> PtxDecodeResult<InstructionFn> {
    reader.needs(90)?;
    let relu = ty.is_signed() && reader.name != "add" && reader.flag("relu");
    let lower_limit = if relu { 0 } else { i16::MIN };
    let operands = reader.operands()?;
    Ok(match (reader.name, ty.is_signed()) {
        ("add", _) => halves(operands, |[a, b]| a.wrapping_add(b)),
        ("min", false) => halves(operands, |[a, b]| a.min(b)),
        ("max", false) => halves(operands, |[a, b]| a.max(b)),
        ("min", true) => halves(operands, move |[a, b]| (a as i16).min(b as i16).max(lower_limit) as u16),
        ("max", true) => halves(operands, move |[a, b]| (a as i16).max(b as i16).max(lower_limit) as u16),
        _ => return unknown(),
    })
}

/// Decodes the dot products `dp4a` and `dp2a`.
pub fn dot(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    reader.needs(61)?;
    let (terms, first) = match (reader.name, reader.one_of(&["lo", "hi"])) {
        ("dp4a", None) => (4, 0),
        ("dp2a", Some(half)) => (2, if half == "hi" { 2 } else { 0 }),
        _ => return unknown(),
    };
    let (left, right) = (OperandType::new(reader.ty()?.class, 32 / terms), OperandType::new(reader.ty()?.class, 8));
    let element = |ty: OperandType, word: u32, index: u32| ty.extend((word >> (ty.bits * index)).into()) as u32;
    Ok(narrow(reader.operands()?, move |[a, b, c]| {
        (0..terms).fold(c, |sum, i| sum.wrapping_add(element(left, a, i).wrapping_mul(element(right, b, first + i))))
    }))
}

//! Lifts a function of one lane to a warp. Each use compiles to a loop of its own, which vectorises.

use std::array::from_fn;

use crate::program::{ComputeFn, Register, RegisterRow};
use crate::ptx::OperandType;

/// A destination and its sources.
pub type Operands<const N: usize> = (Register, [Register; N]);

pub fn rows<const N: usize>(
    (result, sources): Operands<N>,
    f: impl Fn([&RegisterRow; N]) -> RegisterRow + Send + Sync + 'static,
) -> ComputeFn {
    Box::new(move |registers, mask| {
        let values = f(from_fn(|i| registers.row(sources[i].low)));
        registers.write_row(result.low, &values, mask);
    })
}

pub fn narrow<const N: usize>(operands: Operands<N>, f: impl Fn([u32; N]) -> u32 + Send + Sync + 'static) -> ComputeFn {
    rows(operands, move |rows| {
        let mut values = [0; 32];
        for (lane, value) in values.iter_mut().enumerate() {
            *value = f(from_fn(|i| rows[i][lane]));
        }
        values
    })
}

/// Applies `f` to both 16-bit halves of each register.
pub fn halves<const N: usize>(operands: Operands<N>, f: impl Fn([u16; N]) -> u16 + Send + Sync + 'static) -> ComputeFn {
    rows(operands, move |rows| {
        let rows: [&[u16; 64]; N] = from_fn(|i| bytemuck::cast_ref(rows[i]));
        let mut values = [0; 64];
        for (half, value) in values.iter_mut().enumerate() {
            *value = f(from_fn(|i| rows[i][half]));
        }
        bytemuck::cast(values)
    })
}

pub fn wide<const N: usize>(
    (result, sources): Operands<N>,
    f: impl Fn([u64; N]) -> u64 + Send + Sync + 'static,
) -> ComputeFn {
    Box::new(move |registers, mask| {
        let rows: [_; N] = from_fn(|i| (registers.row(sources[i].low), registers.row(sources[i].high)));
        let (mut low, mut high) = ([0; 32], [0; 32]);
        for lane in 0..32 {
            let value = f(from_fn(|i| u64::from(rows[i].1[lane]) << 32 | u64::from(rows[i].0[lane])));
            (low[lane], high[lane]) = (value as u32, (value >> 32) as u32);
        }
        registers.write_row(result.low, &low, mask);
        registers.write_row(result.high, &high, mask);
    })
}

/// Applies `f` to sources extended from `ty`. The 32-bit types are constants in their loops, which keeps those narrow.
pub fn typed<const N: usize>(
    ty: OperandType,
    operands: Operands<N>,
    f: impl Fn(OperandType, [u64; N]) -> u64 + Send + Sync + 'static,
) -> ComputeFn {
    match ty {
        OperandType::U32 => narrow(operands, move |values| f(OperandType::U32, from_fn(|i| values[i].into())) as u32),
        OperandType::S32 => {
            narrow(operands, move |values| f(OperandType::S32, from_fn(|i| values[i] as i32 as u64)) as u32)
        }
        _ => wide(operands, move |values| f(ty, from_fn(|i| ty.extend(values[i])))),
    }
}

//! Middleware in front of `grpc`: reads and decompresses a call's one message, and reserves memory for it, before tonic
//! decodes it.

use std::io::Read;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use prost::encoding::{WireType, decode_key, decode_varint};
use swoop_core::internal::error::{Error, Result};
use tonic::Status;

use super::memory_budget::{BYTES_PER_INPUT_BYTE, BYTES_PER_LIST_ENTRY, BYTES_PER_SEQUENCE};
use super::request_context::RequestContext;
use super::status::grpc_status;
use super::{ServerLimits, ServerState};

/// The prefix of a gRPC message: one byte that says whether it is compressed, and four with its length.
const PREFIX_BYTES: usize = 5;
const ENCODING_HEADER: &str = "grpc-encoding";
const ENCODINGS: [&str; 3] = ["identity", "gzip", "deflate"];

/// Passes the call on with its message uncompressed and in memory, or refuses it.
pub async fn read_message(State(service): State<Arc<ServerState>>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    let limits = service.limits;
    let context = head.extensions.get::<Arc<RequestContext>>().cloned();
    let path = head.uri.path();
    let encoding = head.headers.remove(ENCODING_HEADER);
    let mut response = match ENCODINGS.into_iter().find(|known| encoding.as_ref().is_none_or(|given| given == known)) {
        None => {
            // Some clients lose a response that arrives before they have sent their whole message.
            if let Some(context) = context {
                context.read_body(body, &limits, PREFIX_BYTES).await.ok();
            }
            Status::unimplemented("this server takes only gzip and deflate").into_http()
        }
        Some(encoding) => {
            let is_align = path.ends_with("/Align");
            let read_body = async {
                let context = context.ok_or_else(Error::internal)?;
                let framed = context.read_body(body, &limits, PREFIX_BYTES).await?;
                let prepare = move || {
                    reserve_decoded(decompress(framed, encoding, &context, &limits)?, is_align, &context, &limits)
                };
                tokio::task::spawn_blocking(prepare).await.map_err(|_| Error::internal())?
            };
            match read_body.await.inspect_err(|error| service.record_rejection("grpc", error)) {
                Ok(framed) => next.run(Request::from_parts(head, framed.into())).await,
                Err(error) => grpc_status(error).into_http(),
            }
        }
    };
    response.headers_mut().extend(
        ENCODINGS.join(",").parse().map(|list| (axum::http::HeaderName::from_static("grpc-accept-encoding"), list)),
    );
    response
}

fn malformed() -> Error {
    Error::input("the call does not hold one whole message")
}

/// Returns the message, with its prefix, in uncompressed form.
fn decompress(framed: Bytes, encoding: &str, context: &RequestContext, limits: &ServerLimits) -> Result<Bytes> {
    let ([is_compressed, length @ ..], message) = framed.split_first_chunk::<PREFIX_BYTES>().ok_or_else(malformed)?;
    let mut decoder: Box<dyn Read> = match (is_compressed, encoding) {
        _ if u32::from_be_bytes(*length) as usize != message.len() => return Err(malformed()),
        (0, _) => return Ok(framed),
        (1, "gzip") => Box::new(MultiGzDecoder::new(message)),
        (1, "deflate") => Box::new(ZlibDecoder::new(message)),
        _ => return Err(malformed()),
    };
    let mut plain = vec![0; PREFIX_BYTES];
    while let count @ 1.. = (&mut decoder).take(64 << 10).read_to_end(&mut plain).map_err(|_| malformed())? {
        if plain.len() - PREFIX_BYTES > limits.request_bytes.min(u32::MAX as usize) {
            return Err(limits.too_large());
        }
        context.reservation.grow(BYTES_PER_INPUT_BYTE * count)?;
    }
    let length = (plain.len() - PREFIX_BYTES) as u32;
    plain[1..PREFIX_BYTES].copy_from_slice(&length.to_be_bytes());
    Ok(plain.into())
}

/// Counts the message's sequences and list entries, and reserves the memory that they will take once decoded.
fn reserve_decoded(framed: Bytes, is_align: bool, context: &RequestContext, limits: &ServerLimits) -> Result<Bytes> {
    // Field numbers of search.proto: 1 has the queries or patterns, and 2 an `Align`'s subjects. 3 has a `Search`'s
    // options, in which 12 and 13 are `include` and `exclude`.
    let mut sequences = [0, 0];
    let mut entries = 0;
    for_each_field(&framed[PREFIX_BYTES..], &mut |number, field| match number {
        1 | 2 if number == 1 || is_align => {
            sequences[number as usize - 1] += 1;
            limits.check_sequence_count(sequences[number as usize - 1])
        }
        3 => for_each_field(field, &mut |number, selection| match number {
            12 | 13 => for_each_field(selection, &mut |_, _| {
                entries += 1;
                Ok(())
            }),
            _ => Ok(()),
        }),
        _ => Ok(()),
    })?;
    context
        .reservation
        .grow(BYTES_PER_SEQUENCE * (sequences[0] + sequences[1]) + BYTES_PER_LIST_ENTRY * entries)
        .map(|()| framed)
}

/// Visits the length-delimited fields of an encoded protobuf message, with their numbers.
fn for_each_field(mut message: &[u8], visit: &mut dyn FnMut(u32, &[u8]) -> Result<()>) -> Result<()> {
    while !message.is_empty() {
        let (number, wire_type) = decode_key(&mut message).map_err(|_| malformed())?;
        let length = match wire_type {
            WireType::Varint => decode_varint(&mut message).map(|_| 0).ok(),
            WireType::LengthDelimited => decode_varint(&mut message).ok(),
            WireType::SixtyFourBit => Some(8),
            WireType::ThirtyTwoBit => Some(4),
            WireType::StartGroup | WireType::EndGroup => None,
        };
        let field =
            length.and_then(|length| message.split_off(..usize::try_from(length).ok()?)).ok_or_else(malformed)?;
        if wire_type == WireType::LengthDelimited {
            visit(number, field)?;
        }
    }
    Ok(())
}

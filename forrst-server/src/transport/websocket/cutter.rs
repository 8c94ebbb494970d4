//! Cuts the frames that a client sends into fragments.
//!
//! tungstenite sets aside room for a whole frame as soon as it has the header, and keeps that room
//! while the socket is open. Fragments it joins in memory that goes with their message.

use std::io::{self, Cursor};

use bytes::{Bytes, BytesMut};
use tokio_tungstenite::tungstenite::protocol::frame::{
    FrameHeader,
    coding::{Data, OpCode},
};
use tokio_util::codec::Decoder;

/// The largest frame that a socket buffers, in either direction.
pub(super) const FRAGMENT_BYTES: usize = 32 << 10;

// A mask repeats every four bytes, so each fragment can keep that of its frame.
const _: () = assert!(FRAGMENT_BYTES.is_multiple_of(4));

pub(super) struct Cutter {
    message_bytes: usize,
    /// The header for the rest of the current frame, and the size of that rest.
    frame: Option<(FrameHeader, u64)>,
}

/// What a fragment is to its message.
pub(super) enum Part {
    /// More follows. If this is the first, the message has at most that many bytes.
    Early {
        at_most: usize,
    },
    Last,
    /// It belongs to no message.
    None,
}

impl Cutter {
    pub(super) fn new(message_bytes: usize) -> Self {
        Self { message_bytes, frame: None }
    }
}

impl Decoder for Cutter {
    type Item = (Bytes, Part);
    type Error = io::Error;

    fn decode(&mut self, input: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        if self.frame.is_none() {
            let mut cursor = Cursor::new(&input[..]);
            self.frame = FrameHeader::parse(&mut cursor)
                .map_err(|why| io::Error::new(io::ErrorKind::InvalidData, why))?;
            let header = input.split_to(cursor.position() as usize);
            if self.frame.take_if(|(_, size)| *size > self.message_bytes as u64).is_some() {
                // tungstenite refuses it by its header alone, and reads no further.
                return Ok(Some((header.freeze(), Part::None)));
            }
        }
        let size_of = |left: u64| left.min(FRAGMENT_BYTES as u64) as usize;
        let arrived = self.frame.take_if(|(_, left)| input.len() >= size_of(*left));
        let Some((mut header, left)) = arrived else { return Ok(None) };
        let size = size_of(left);
        let part = match header.opcode {
            OpCode::Control(_) => Part::None,
            _ if !header.is_final => Part::Early { at_most: self.message_bytes },
            _ if left > size as u64 => Part::Early { at_most: left as usize },
            _ => Part::Last,
        };
        if left > size as u64 {
            let rest = FrameHeader { opcode: OpCode::Data(Data::Continue), ..header.clone() };
            (self.frame, header.is_final) = (Some((rest, left - size as u64)), false);
        }
        let mut fragment = Vec::with_capacity(header.len(size as u64) + size);
        header.format(size as u64, &mut fragment).map_err(io::Error::other)?;
        fragment.extend_from_slice(&input.split_to(size));
        Ok(Some((fragment.into(), part)))
    }
}

#[cfg(test)]
mod tests {
    use tokio_tungstenite::tungstenite::{
        Message, WebSocket,
        protocol::{
            Role, WebSocketConfig,
            frame::{Frame, coding::Control},
        },
    };

    use super::*;

    fn masked(random: &mut fastrand::Rng, opcode: OpCode, is_final: bool, data: &[u8]) -> Vec<u8> {
        let mask = Some(random.u32(..).to_le_bytes());
        let header = FrameHeader { is_final, opcode, mask, ..Default::default() };
        let mut bytes = Vec::new();
        Frame::from_payload(header, data.to_vec().into()).format(&mut bytes).unwrap();
        bytes
    }

    /// What comes out if `sent` arrives in pieces of any size, up to the first error.
    fn cut(random: &mut fastrand::Rng, mut sent: &[u8]) -> Vec<u8> {
        let mut cutter = Cutter::new(1 << 20);
        let (mut input, mut output) = (BytesMut::new(), Vec::new());
        while !sent.is_empty() {
            let most = if random.bool() { 5 } else { 3 * FRAGMENT_BYTES };
            input.extend(sent.split_off(..random.usize(1..=most).min(sent.len())).unwrap());
            while let Some(next) = cutter.decode(&mut input).transpose() {
                let Ok((fragment, _)) = next else { return output };
                output.extend(fragment);
            }
            assert!(input.len() < FRAGMENT_BYTES);
        }
        output
    }

    /// The messages that a server reads, up to the first error.
    fn messages(bytes: Vec<u8>, frame_bytes: Option<usize>) -> Vec<Message> {
        struct Wire(Cursor<Vec<u8>>);
        impl io::Read for Wire {
            fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
                self.0.read(into)
            }
        }
        impl io::Write for Wire {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                Ok(bytes.len())
            }
            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
        let config = WebSocketConfig::default().max_frame_size(frame_bytes.or(Some(1 << 20)));
        let mut socket =
            WebSocket::from_raw_socket(Wire(Cursor::new(bytes)), Role::Server, Some(config));
        std::iter::from_fn(|| socket.read().ok()).collect()
    }

    #[test]
    fn cutting_changes_no_message_and_lets_no_damaged_one_through() {
        let mut random = fastrand::Rng::with_seed(1);
        let sizes =
            [0, 1, 125, 126, FRAGMENT_BYTES, FRAGMENT_BYTES + 1, 2 * FRAGMENT_BYTES, 70_001];
        for round in 0..300 {
            let (mut sent, mut starts, mut count) = (Vec::new(), Vec::new(), 0);
            for _ in 0..3 {
                let frames = random.usize(1..4);
                for place in 1..=frames {
                    let mut data = vec![0; random.choice(sizes).unwrap()];
                    random.fill(&mut data);
                    let kind = if place == 1 { Data::Binary } else { Data::Continue };
                    starts.push(sent.len());
                    sent.extend(masked(&mut random, OpCode::Data(kind), place == frames, &data));
                    starts.push(sent.len());
                    sent.extend(masked(&mut random, OpCode::Control(Control::Ping), true, b"p"));
                }
                count += frames + 1;
            }
            let is_damaged = round % 3 > 0;
            if is_damaged {
                sent[random.choice(starts).unwrap() + random.usize(..3)] ^= 1 << random.u8(..8);
            }
            let read = messages(cut(&mut random, &sent), Some(FRAGMENT_BYTES));
            assert!(read == messages(sent, None), "round {round}");
            assert!(is_damaged || read.len() == count, "round {round}");
        }
    }
}

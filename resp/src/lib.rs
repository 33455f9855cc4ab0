//! The Redis protocol, RESP2 and RESP3, as pure functions of bytes. Sockets and commands belong
//! to the caller.
//!
//! A server reads through a [`RequestBuffer`] and answers through a [`Reply`]. A client writes
//! with [`encode_request`] and reads through a [`Decoder`], or [`Token`] by token without copying.
//!
//! ```
//! use resp::{Decoder, Frame, Limits, Reply, RequestBuffer};
//!
//! let mut requests = RequestBuffer::default();
//! requests.extend(b"*2\r\n$4\r\nECHO\r\n$2\r\nhi\r\n");
//! requests.parse(Limits::default(), 1);
//!
//! let mut reply = Reply::default();
//! reply.bulk(&requests.pop().unwrap()[1]);
//!
//! let mut replies = Decoder::default();
//! replies.extend(&reply.take_bytes());
//! assert_eq!(replies.next_frame(), Ok(Some(Frame::Bulk(b"hi".to_vec()))));
//! ```

mod argv;
mod frame;
mod output;
pub mod quoting;
mod reply;
mod request;
mod rope;
mod token;

pub use argv::{Argv, OwnedArgv, encode_request};
pub use frame::{Decoder, Frame};
pub use reply::{Aggregate, Deferred, Protocol, Reply};
pub use request::{InputUsage, Limits, ProtocolError, RequestBuffer};
pub use rope::{Piece, Rope, reserve_towards};
pub use token::{InvalidReply, Token};

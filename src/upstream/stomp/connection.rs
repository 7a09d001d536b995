//! One connection to a broker, with heartbeats in both directions.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, ReadHalf, WriteHalf, split};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::decoder::Decoder;
use super::frame::{Command, Frame, encode};
use crate::http::{Origin, Socket};
use crate::upstream::connection::open_socket;
use crate::upstream::tls::TlsRoots;

const VERSION: &str = "1.2";
/// This bounds connecting, each write, and the wait for an answer to a command.
const TIMEOUT: Duration = Duration::from_secs(20);
/// A connection counts as broken when this many heartbeats in a row have not come.
const MISSED_HEARTBEATS: u32 = 3;
/// A broker's own words are cut off after this many characters.
const MAX_MESSAGE: usize = 300;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StompError {
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the connection failed: {0}")]
    Io(#[from] io::Error),
    #[error("the broker closed the connection")]
    Closed,
    #[error("the broker has stopped responding")]
    Silent,
    #[error("the server does not speak STOMP 1.2; is that the broker's STOMP port?")]
    NotStomp,
    #[error("the broker says: {0}")]
    Refused(String),
}

/// The intervals between heartbeats that the client offers, and that it asks for.
#[derive(Clone, Copy)]
pub(crate) struct Heartbeats {
    pub outgoing: Duration,
    pub incoming: Duration,
}

pub(crate) struct Connection {
    pub reader: Reader,
    pub writer: Writer,
    /// The broker sends heartbeats at this interval, if it sends any.
    pub offered_heartbeat: Option<Duration>,
}

impl Connection {
    /// Connects and logs in. `headers` are added to `CONNECT`, and the frames that are read will
    /// have the `wanted` headers.
    pub async fn open(
        origin: &Origin,
        tls_roots: &TlsRoots,
        heartbeats: Heartbeats,
        headers: &[(&str, &str)],
        wanted: &'static [&'static str],
    ) -> Result<Self, StompError> {
        let socket = open_socket(origin, tls_roots, TIMEOUT).await;
        let socket = socket.map_err(|error| StompError::Connect(error.cause))?;
        let (reading, writing) = split(socket);
        let mut reader = Reader {
            socket: BufReader::new(reading),
            decoder: Decoder::new(wanted),
            max_silence: Duration::MAX,
            unread: None,
            is_after_frame: false,
        };
        let writer = Writer {
            socket: Mutex::new(writing),
            heartbeat: heartbeats.outgoing,
        };
        // To the broker, an interval of 0 would mean no heartbeats.
        let [outgoing, incoming] =
            [heartbeats.outgoing, heartbeats.incoming].map(|interval| interval.as_millis().max(1));
        let intervals = format!("{outgoing},{incoming}");
        let usual = [
            ("accept-version", VERSION),
            ("host", origin.name()),
            ("heart-beat", &intervals),
        ];
        let connect = encode("CONNECT", &[&usual, headers].concat());
        writer.send(&connect).await?;
        let answer = reader.answer().await?;
        if answer.command != Command::Connected || answer.header("version") != Some(VERSION) {
            return Err(StompError::NotStomp);
        }
        let offered_heartbeat = offered_heartbeat(&answer);
        if let Some(offered) = offered_heartbeat {
            reader.max_silence = offered.max(heartbeats.outgoing) * MISSED_HEARTBEATS;
        }
        Ok(Self {
            reader,
            writer,
            offered_heartbeat,
        })
    }

    /// Sends a command, and waits until the broker has carried it out.
    pub async fn request(
        &mut self,
        command: &str,
        headers: &[(&str, &str)],
    ) -> Result<(), StompError> {
        let frame = encode(command, &[headers, &[("receipt", command)]].concat());
        self.writer.send(&frame).await?;
        let answer = self.reader.answer().await?;
        match answer.command {
            Command::Receipt => {}
            // A subscription's first message may overtake its receipt.
            Command::Message => self.reader.unread = Some(answer),
            _ => return Err(StompError::NotStomp),
        }
        Ok(())
    }
}

/// Returns the shortest interval at which the broker sends heartbeats, if it sends any.
fn offered_heartbeat(connected: &Frame) -> Option<Duration> {
    let (outgoing, _) = connected.header("heart-beat")?.split_once(',')?;
    let milliseconds: u32 = outgoing.trim().parse().ok()?;
    (milliseconds > 0).then(|| Duration::from_millis(milliseconds.into()))
}

pub(crate) struct Reader {
    socket: BufReader<ReadHalf<Socket>>,
    decoder: Decoder,
    max_silence: Duration,
    unread: Option<Frame>,
    /// ActiveMQ puts a line break after each frame, which is no heartbeat.
    is_after_frame: bool,
}

impl Reader {
    /// Waits for the next frame, or for a heartbeat, which gives `None`. An `ERROR` frame is returned
    /// as an error.
    pub async fn next(&mut self) -> Result<Option<Frame>, StompError> {
        if let Some(frame) = self.unread.take() {
            return Ok(Some(frame));
        }
        loop {
            let reading = timeout(self.max_silence, self.socket.fill_buf());
            let mut input = reading.await.map_err(|_| StompError::Silent)??;
            let length = input.len();
            if length == 0 {
                return Err(StompError::Closed);
            }
            let frame = self.decoder.decode(&mut input);
            let taken = length - input.len();
            self.socket.consume(taken);
            let was_after_frame = std::mem::replace(&mut self.is_after_frame, frame.is_some());
            let is_heartbeat =
                self.decoder.is_between_frames() && taken > usize::from(was_after_frame);
            match frame {
                Some(frame) if frame.command == Command::Error => return Err(refusal(&frame)),
                Some(frame) => return Ok(Some(frame)),
                None if is_heartbeat => return Ok(None),
                None => {}
            }
        }
    }

    async fn answer(&mut self) -> Result<Frame, StompError> {
        let reading = timeout(TIMEOUT, async {
            loop {
                if let Some(frame) = self.next().await? {
                    return Ok(frame);
                }
            }
        });
        reading.await.map_err(|_| StompError::Silent)?
    }
}

/// The broker's words go to logs and terminals, so they are made into one short line.
fn refusal(error: &Frame) -> StompError {
    let message = error
        .header("message")
        .unwrap_or("an error, with no reason");
    let line = message.chars().take(MAX_MESSAGE);
    StompError::Refused(line.map(|c| if c.is_control() { ' ' } else { c }).collect())
}

pub(crate) struct Writer {
    socket: Mutex<WriteHalf<Socket>>,
    heartbeat: Duration,
}

impl Writer {
    /// Acknowledges the messages whose `ack` headers had these values.
    pub async fn acknowledge(&self, ids: &[String]) -> Result<(), StompError> {
        let frames = ids.iter().map(|id| encode("ACK", &[("id", id)]));
        self.send(&frames.collect::<String>()).await
    }

    /// Sends heartbeats until the connection fails. They go out twice as often as was promised, so
    /// that a late one is still in time.
    pub async fn send_heartbeats(&self) -> Result<Infallible, StompError> {
        loop {
            sleep(self.heartbeat / 2).await;
            self.send("\n").await?;
        }
    }

    async fn send(&self, frames: &str) -> Result<(), StompError> {
        let writing = timeout(TIMEOUT, async {
            let mut socket = self.socket.lock().await;
            socket.write_all(frames.as_bytes()).await?;
            socket.flush().await
        });
        Ok(writing.await.map_err(|_| StompError::Silent)??)
    }
}

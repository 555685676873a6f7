//! A primary's answer to `PSYNC`, and the RDB data that may follow it.

use super::PeerClient;
use super::peer_client::unexpected;
use durablestore_base::Offset;
use durablestore_base::number::parse_u64;
use durablestore_storage::commit::History;
use std::io;

pub enum Resync {
    /// The stream continues. Only a DurableStore primary sends its whole history.
    Partial {
        id: Option<String>,
        history: Option<History>,
    },
    Full(History, Offset),
}

impl Resync {
    /// Begins the word of the reply that gives the commit point.
    pub const FRAMES: &str = "frames:";

    pub fn parse(reply: &str) -> io::Result<Self> {
        let parse = || match reply.split(' ').collect::<Vec<_>>()[..] {
            ["CONTINUE"] => Some(Self::Partial { id: None, history: None }),
            ["CONTINUE", id] => {
                History::of(id).map(|_| Self::Partial { id: Some(id.into()), history: None })
            }
            ["CONTINUE", id, history, ..] => {
                Some(Self::Partial { id: Some(id.into()), history: Some(History::parse(history)?) })
            }
            ["FULLRESYNC", id, offset, ref history @ ..] => {
                let history =
                    history.first().map_or_else(|| History::of(id), |text| History::parse(text))?;
                let offset =
                    parse_u64(offset.as_bytes()).filter(|&offset| offset <= i64::MAX as u64)?;
                Some(Self::Full(history, Offset(offset)))
            }
            _ => None,
        };
        parse().ok_or_else(|| unexpected(reply))
    }

    /// The primary's commit point, if the reply says that the stream will come in frames.
    pub fn commit_point(reply: &str) -> Option<Offset> {
        let mut words = reply.split(' ');
        parse_u64(words.find_map(|word| word.strip_prefix(Self::FRAMES))?.as_bytes()).map(Offset)
    }
}

/// RDB data that ends in a mark, or else has a length.
pub struct RdbTransfer {
    mark: Vec<u8>,
    left: u64,
}

impl RdbTransfer {
    pub async fn begin(client: &mut PeerClient) -> io::Result<Self> {
        let heading = client.line().await?;
        if let Some(mark) = heading.strip_prefix("$EOF:").filter(|mark| !mark.is_empty()) {
            return Ok(Self { mark: mark.into(), left: u64::MAX });
        }
        let length = heading.strip_prefix('$').and_then(|digits| parse_u64(digits.as_bytes()));
        Ok(Self { mark: Vec::new(), left: length.ok_or_else(|| unexpected(&heading))? })
    }

    /// The next chunk, or `None` after the last.
    pub async fn next(&mut self, client: &mut PeerClient) -> io::Result<Option<Vec<u8>>> {
        while self.left > 0 {
            // What could be the start of the mark stays in the buffer.
            let data = (client.buffer.len().saturating_sub(self.mark.len()) as u64).min(self.left)
                as usize;
            if !self.mark.is_empty() && client.buffer.ends_with(&self.mark) {
                client.buffer.truncate(data);
                self.left = data as u64;
            } else if data == 0 {
                client.receive().await?;
                continue;
            }
            self.left -= data as u64;
            return Ok(Some(client.buffer.drain(..data).collect()));
        }
        Ok(None)
    }
}

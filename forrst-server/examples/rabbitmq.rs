//! A service that takes its requests from a RabbitMQ queue, and a client that sends it one.
//!
//! ```sh
//! cargo run --example rabbitmq -- 5672    # the port of a broker on this machine, with its guest account
//! ```

use std::error::Error as StdError;

use amqprs::{
    BasicProperties, FieldTable, FieldValue,
    channel::{
        BasicAckArguments, BasicConsumeArguments, BasicPublishArguments, BasicQosArguments,
        BasicRejectArguments, Channel, ConsumerMessage, QueueDeclareArguments,
    },
    connection::{Connection, OpenConnectionArguments},
};
use forrst_server::{
    Caller, Delivery, Error, Function, Operation, QueueReply, Service, Settlement, Store, Timestamp,
};
use serde_json::{Value, json};
use tokio::sync::mpsc::UnboundedReceiver;

type Fallible<T> = Result<T, Box<dyn StdError + Send + Sync>>;

const REQUESTS: &str = "forrst.words";
const DEAD_LETTERS: &str = "forrst.words.dead";

#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Text {
    text: String,
}

const COUNT: Function<Text, (usize, Option<String>)> = Function::new("words.count", "1.0.0");

async fn count(op: Operation, input: Text) -> Result<(usize, Option<String>), Error> {
    Ok((input.text.split_whitespace().count(), op.caller().map(|it| it.id().to_owned())))
}

fn table<const N: usize>(members: [(&str, Option<FieldValue>); N]) -> Fallible<FieldTable> {
    let mut table = FieldTable::new();
    for (name, value) in members.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        table.insert(name.try_into()?, value);
    }
    Ok(table)
}

/// A quorum queue counts each message's deliveries.
async fn declare_queues(channel: &Channel) -> Fallible<()> {
    let rules = table([
        ("x-queue-type", Some("quorum".into())),
        ("x-dead-letter-exchange", Some("".into())),
        ("x-dead-letter-routing-key", Some(DEAD_LETTERS.into())),
    ])?;
    channel.queue_declare(QueueDeclareArguments::durable_client_named(DEAD_LETTERS)).await?;
    channel
        .queue_declare(
            QueueDeclareArguments::durable_client_named(REQUESTS).arguments(rules).finish(),
        )
        .await?;
    Ok(())
}

fn delivery(properties: &BasicProperties, body: Vec<u8>) -> Delivery {
    let header = |name: &str| properties.headers()?.get(&name.try_into().ok()?);
    let text = |name| match header(name)? {
        FieldValue::S(text) => Some(text.to_string()),
        _ => None,
    };
    let mut it = Delivery::default();
    (it.body, it.content_type) = (body.into(), properties.content_type().cloned());
    (it.correlation_id, it.reply_to) =
        (properties.correlation_id().cloned(), properties.reply_to().cloned());
    [it.trace_id, it.span_id, it.caller] = ["trace_id", "span_id", "caller"].map(text);
    // The broker refuses a message whose `user_id` is not that of its sender's login.
    it.sender = properties.user_id().map(Caller::new);
    if let Some(FieldValue::l(count)) = header("x-delivery-count") {
        it.earlier_deliveries = u32::try_from(*count).unwrap_or(u32::MAX);
    }
    // A timestamp has whole seconds. Without one, the time in the queue cannot be taken off.
    let sent = properties
        .timestamp()
        .and_then(|it| i64::try_from(it).ok()?.checked_add(1)?.checked_mul(1000));
    let lifetime = properties.expiration().and_then(|it| it.parse::<i64>().ok());
    let now = Timestamp::now().unix_millis();
    it.expires_at = lifetime
        .map(|it| Timestamp::from_unix_millis(sent.unwrap_or(now).min(now).saturating_add(it)));
    it
}

async fn publish(channel: &Channel, reply: QueueReply) -> Fallible<()> {
    let duration = FieldValue::l(reply.duration.as_millis().try_into()?);
    let mut properties = BasicProperties::default();
    properties.with_content_type("application/json");
    properties.with_headers(table([
        ("duration_ms", Some(duration)),
        ("node", reply.node.map(Into::into)),
    ])?);
    reply.correlation_id.inspect(|id| _ = properties.with_correlation_id(id));
    Ok(channel
        .basic_publish(properties, reply.body.into(), BasicPublishArguments::new("", &reply.to))
        .await?)
}

/// Takes one message at a time. Run as many of these as there may be calls at once.
async fn consume(service: Service, channel: Channel) -> Fallible<()> {
    channel.basic_qos(BasicQosArguments::new(0, 1, false)).await?;
    // The broker then takes a reply and its request's acknowledgement together.
    channel.tx_select().await?;
    let (_, mut messages) =
        channel.basic_consume_rx(BasicConsumeArguments::new(REQUESTS, "")).await?;
    while let Some(ConsumerMessage { deliver: Some(deliver), basic_properties, content, .. }) =
        messages.recv().await
    {
        let delivered = service
            .deliver(delivery(&basic_properties.unwrap_or_default(), content.unwrap_or_default()))
            .await;
        if let Some(reply) = delivered.reply {
            publish(&channel, reply).await?;
        }
        let tag = deliver.delivery_tag();
        match delivered.settlement {
            Settlement::Acknowledge => {
                channel.basic_ack(BasicAckArguments::new(tag, false)).await?
            }
            Settlement::DeadLetter => {
                channel.basic_reject(BasicRejectArguments::new(tag, false)).await?
            }
            Settlement::Requeue(delay) => {
                tokio::time::sleep(delay).await;
                channel.basic_reject(BasicRejectArguments::new(tag, true)).await?;
            }
        }
        channel.tx_commit().await?;
    }
    Ok(())
}

/// The sender's side.
struct Sender {
    channel: Channel,
    reply_to: String,
    replies: UnboundedReceiver<ConsumerMessage>,
}

impl Sender {
    async fn open(connection: &Connection) -> Fallible<Self> {
        let channel = connection.open_channel(None).await?;
        let declared =
            channel.queue_declare(QueueDeclareArguments::exclusive_server_named()).await?;
        let (reply_to, ..) = declared.ok_or("the broker has named no queue")?;
        let (_, replies) = channel
            .basic_consume_rx(BasicConsumeArguments::new(&reply_to, "").manual_ack(false).finish())
            .await?;
        Ok(Self { channel, reply_to, replies })
    }

    /// The reply's properties and body.
    async fn ask(&mut self, id: &str, body: String) -> Fallible<(BasicProperties, Value)> {
        let mut properties = BasicProperties::default();
        properties
            .with_content_type("application/json")
            .with_correlation_id(id)
            .with_reply_to(&self.reply_to);
        properties.with_user_id("guest").with_expiration("60000").with_persistence(true);
        self.channel
            .basic_publish(properties, body.into(), BasicPublishArguments::new("", REQUESTS))
            .await?;
        let reply = self.replies.recv().await.ok_or("the broker has closed the channel")?;
        Ok((
            reply.basic_properties.unwrap_or_default(),
            serde_json::from_slice(&reply.content.unwrap_or_default())?,
        ))
    }
}

/// A message may be delivered twice, and its key keeps the work from running twice.
fn request(id: &str) -> String {
    let call = json!({"function": COUNT.name(), "arguments": {"text": "one two three"}});
    let key = json!({"urn": "urn:forrst:ext:idempotency", "options": {"key": "the-first-text"}});
    json!({"protocol": "forrst/0.1", "id": id, "call": call, "extensions": [key]}).to_string()
}

async fn start(port: u16) -> Fallible<(Service, Connection)> {
    let service = Service::builder("words")
        .node("first")
        .operation(COUNT, count)
        .store(Store::memory())
        .start()
        .await?;
    let connection =
        Connection::open(&OpenConnectionArguments::new("127.0.0.1", port, "guest", "guest"))
            .await?;
    declare_queues(&connection.open_channel(None).await?).await?;
    for _ in 0..8 {
        tokio::spawn(consume(service.clone(), connection.open_channel(None).await?));
    }
    Ok((service, connection))
}

#[tokio::main]
async fn main() -> Fallible<()> {
    let port = std::env::args().nth(1).ok_or("give the broker's port, such as 5672")?.parse()?;
    let (_service, connection) = start(port).await?;
    let (_, response) = Sender::open(&connection).await?.ask("first", request("first")).await?;
    println!("{} words", response["result"][0]);
    Ok(connection.close().await?)
}

#[tokio::test]
async fn a_request_is_answered_once_and_an_unreadable_one_goes_to_the_dead_letters() {
    let Some(broker) = forrst_testkit::Broker::start() else { return };
    let broker = broker.unwrap();
    let tried = async {
        let (service, connection) = start(broker.port()).await?;
        let mut sender = Sender::open(&connection).await?;
        for id in ["first", "again"] {
            let (properties, response) = sender.ask(id, request(id)).await?;
            assert_eq!((&response["id"], &response["result"]), (&json!(id), &json!([3, "guest"])));
            assert_eq!(properties.correlation_id().unwrap(), id);
            assert_eq!(
                properties.headers().unwrap().get(&"node".try_into()?),
                Some(&"first".into())
            );
        }
        assert_eq!(service.counts().await?[COUNT.name()].values().sum::<u64>(), 1);

        let (properties, response) = sender.ask("broken", "{".to_owned()).await?;
        assert_eq!(
            (&**properties.correlation_id().unwrap(), &response["errors"][0]["code"]),
            ("broken", &json!("PARSE_ERROR"))
        );
        let (_, mut dead) =
            sender.channel.basic_consume_rx(BasicConsumeArguments::new(DEAD_LETTERS, "")).await?;
        assert_eq!(dead.recv().await.unwrap().content.unwrap(), b"{");
        Fallible::Ok(())
    };
    tokio::time::timeout(std::time::Duration::from_secs(120), tried).await.unwrap().unwrap();
}

const { deepStrictEqual: expect } = require('node:assert');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { createClient } = require('redis');

const signalled = (name) => fs.existsSync(`${process.env.APP_SIGNALS}/${name}`);

async function main() {
  const client = createClient({ url: process.env.REDIS_URL });
  const [subscriber, consumer] = [client.duplicate(), client.duplicate()];
  const all = [client, subscriber, consumer];
  await Promise.all(all.map((c) => c.connect()));
  const heard = [];
  await subscriber.subscribe('node:news', (message) => heard.push(Number(message)));

  for (let n = 1; !signalled('stop'); n++) {
    // Commands of one tick go out as a pipeline.
    const ten = [...Array(10).keys()];
    expect(await Promise.all(ten.map(() => client.incr('visits'))), ten.map((i) => 10 * (n - 1) + i + 1));
    expect(await client.multi().hIncrBy('user', 'logins', 1).rPush('log', `${n}`).exec(), [n, n]);

    const job = consumer.blPop('jobs', 0);
    await client.rPush('jobs', `${n}`);
    expect((await job).element, `${n}`);

    await client.publish('node:news', `${n}`);
    while (heard.length === 0) await sleep(1);
    expect(heard.splice(0), [n]);

    fs.appendFileSync(`${process.env.APP_DIR}/rounds`, `${n}\n`);
    while (!signalled('start')) await sleep(20);
  }
  await Promise.all(all.map((c) => c.disconnect()));
}

main();

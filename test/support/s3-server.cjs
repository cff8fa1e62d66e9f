// s3rver, on loopback. It has a process of its own because its page tokens use DES, which needs a flag.
const S3rver = require('s3rver');

const configureBuckets = [{ name: 'stock' }];
new S3rver({
  address: '127.0.0.1',
  port: 0,
  silent: true,
  directory: process.argv[2],
  configureBuckets,
})
  .run()
  .then(({ port }) => console.log(port));
process.stdin.on('end', () => process.exit()).resume();

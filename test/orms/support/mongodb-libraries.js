// The blog of sql-libraries.js, in MongoDB.
const { trackMongo } = require('@x/query-cache/mongodb');
const { MongoClient } = require('mongodb');

// The driver would load `os` with `import()`, which jest doesn't allow.
const mongoClient = ({ connection }, options) =>
  new MongoClient(connection, { runtimeAdapters: { os: require('node:os') }, ...options });

const asPost = (document) => document && { id: document._id, title: document.title };

function driver({ place, size, track }) {
  const client = track(trackMongo, mongoClient(place, { maxPoolSize: size }));
  const [posts, comments] = ['posts', 'comments'].map((name) => client.db().collection(name));
  const retitle = (session) => (_id, title) => posts.updateOne({ _id }, { $set: { title } }, { session });
  return {
    post: async (_id) => asPost(await posts.findOne({ _id })),
    titles: () =>
      posts
        .find()
        .sort({ _id: 1 })
        .map(({ title }) => title)
        .toArray(),
    async comments(_id) {
      const $lookup = { from: 'comments', localField: '_id', foreignField: 'postId', as: 'comments' };
      return (await posts.aggregate([{ $match: { _id } }, { $lookup }]).next()).comments.map(
        ({ body }) => body,
      );
    },
    retitle: retitle(),
    add: (_id, title) => posts.insertOne({ _id, title }),
    remove: (_id) => posts.deleteOne({ _id }),
    comment: (_id, postId, body) => comments.insertOne({ _id, postId, body }),
    transaction: (work) =>
      client.withSession((session) => session.withTransaction(() => work({ retitle: retitle(session) }))),
    close: () => client.close(),
  };
}

/** It is tracked while it connects, as an app that doesn't wait for that would do. */
const mongoose =
  (name, connectOptions) =>
  ({ place, size, track }) => {
    const { Mongoose, Schema } = require(name);
    const instance = new Mongoose();
    const connecting = instance.connect(place.connection, connectOptions(size));
    const { connection } = instance;
    track(trackMongo, connection.getClient());
    const schema = new Schema({ _id: Number, title: String }, { versionKey: false });
    schema.virtual('comments', { ref: 'Comment', localField: '_id', foreignField: 'postId' });
    const Post = instance.model('Post', schema);
    const Comment = instance.model('Comment', new Schema({ _id: Number, postId: Number, body: String }));
    const retitle = (session) => (id, title) => Post.findByIdAndUpdate(id, { title }, { session }).lean();
    const blog = {
      Post,
      post: async (id) => asPost(await Post.findById(id)),
      titles: async () => (await Post.find().sort('_id')).map(({ title }) => title),
      comments: async (id) => (await Post.findById(id).populate('comments')).comments.map(({ body }) => body),
      retitle: retitle(),
      add: async (_id, title) => asPost(await Post.create({ _id, title })),
      remove: (id) => Post.findByIdAndDelete(id).lean(),
      comment: (_id, postId, body) => new Comment({ _id, postId, body }).save(),
      transaction: (work) => connection.transaction((session) => work({ retitle: retitle(session) })),
      close: () => Promise.all([Post.init(), Comment.init()]).then(() => instance.disconnect()),
    };
    return Object.assign(
      connecting.then(() => blog),
      { early: blog },
    );
  };

const OLD_OPTIONS = { useNewUrlParser: true, useUnifiedTopology: true, useFindAndModify: false };

module.exports = {
  mongoClient,
  MONGODB_LIBRARIES: {
    'the MongoDB driver': driver,
    'Mongoose 8': mongoose('mongoose', (maxPoolSize) => ({ maxPoolSize })),
    'Mongoose 5': mongoose('mongoose5', (poolSize) => ({ ...OLD_OPTIONS, poolSize })),
  },
};

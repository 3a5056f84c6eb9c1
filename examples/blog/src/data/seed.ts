import type { Knex } from 'knex';

const POSTS = [
  [
    'When the store goes away',
    'Start this blog with REDIS_URL, then stop Redis. The pages keep coming: a broken store costs a miss, and nothing more.',
    'Start Redis again, and caching resumes by itself.',
  ],
  [
    'A feed that says “not modified”',
    'Feed readers ask the same question all day. This blog answers 304 before the feed’s handler runs, so nothing is rendered or sent.',
    'Edit any post, and the next request gets the whole feed again.',
  ],
  [
    'Fragments inside fragments',
    'This post is a cached fragment, and its comments are another one inside it. Whatever the inner one depends on, the outer one and the page depend on too.',
    'Leave a comment below. You will see it at once, and so will everyone else.',
  ],
  [
    'Write a row, and the cache follows',
    'There is no invalidation code in this app. Each page remembers which rows it was built from, and a write to one of them invalidates it.',
    'Log in and change this title. The list, the post and the feed change together.',
  ],
  [
    'One page for everyone, with your name on it',
    'Guests share one cached copy of this page, and everyone who is logged in shares another. Your name at the top and the token in the comment form are holes, filled anew for each request.',
    'Log in as Alice here and as Bob in a private window. The badge says “hit” for both, and each sees their own name.',
  ],
] as const;

const COMMENTS = [
  { postId: 5, author: 'Bob', body: 'Reload, and watch the badge at the top turn green.' },
  { postId: 5, author: 'Alice', body: 'Then switch to German: each language has a copy of its own.' },
  { postId: 4, author: 'Alice', body: 'The settings page works the same way.' },
  { postId: 3, author: 'Bob', body: 'This comment lives in the inner fragment.' },
];

const dayOf = (postId: number): string => new Date(Date.UTC(2025, 2, postId * 4, 9)).toISOString();

/** Adds the demo content, and leaves alone what is there already. */
export async function seed(db: Knex): Promise<void> {
  const posts = POSTS.map(([title, ...paragraphs], index) => ({
    id: index + 1,
    title,
    body: paragraphs.join('\n\n'),
    author: index % 2 === 0 ? 'Alice' : 'Bob',
    createdAt: dayOf(index + 1),
    updatedAt: dayOf(index + 1),
  }));
  const comments = COMMENTS.map((each, index) => ({ ...each, id: index + 1, createdAt: dayOf(each.postId) }));
  await db('posts').insert(posts).onConflict('id').ignore();
  await db('comments').insert(comments).onConflict('id').ignore();
}

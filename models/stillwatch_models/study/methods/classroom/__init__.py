"""`classroom`: Kam's features of a school morning, and a decision tree."""

from stillwatch_models.study.methods.classroom.method import Classroom

METHOD = Classroom
